"""Zero-terminated convolutional codes, and their puncturing."""

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np

from fmgsc_link._coding.code import Code, check_codeword_bits
from fmgsc_link._common import Array, FmgscError

MAX_GENERATORS = 8

# What the first two generators send at each step: the patterns of IEEE 802.11.
_PATTERNS = {
    Fraction(2, 3): ("11", "10"),
    Fraction(3, 4): ("110", "101"),
    Fraction(5, 6): ("11010", "10101"),
}


class ConvolutionalCode(Code):
    """A feed-forward code of constraint length 3 to 9, zero-terminated.

    Args:
        generators: Octal strings, with the most significant bit on the current input, as in
            MATLAB. The longest sets the constraint length.
        rates: Code rates to offer; the mother rate by default. Rate 1/m keeps the first m
            generators. Rates 2/3, 3/4 and 5/6 puncture the first two with the patterns of
            IEEE 802.11, whose rows are exchanged if that gives the better distance spectrum.
        codeword_bits: Information bits in a codeword.

    >>> ConvolutionalCode(["5", "7", "7"], codeword_bits=7).lengths
    (27,)
    >>> ConvolutionalCode(["133", "171"], ["1/2", "3/4"], codeword_bits=294).lengths
    (600, 400)
    """

    def __init__(
        self,
        generators: Sequence[str | int] = ("5", "7", "7"),
        rates: Sequence[str] | None = None,
        codeword_bits: int = 1024,
    ) -> None:
        check_codeword_bits(codeword_bits)
        self.generators = parse_generators(generators)
        self.codeword_bits = codeword_bits
        self._rates = parse_rates(self.generators, rates)
        self.constraint_length = max(int(g, 8) for g in self.generators).bit_length()

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.get_config().items())
        return f"ConvolutionalCode({arguments})"

    @property
    def code_rates(self) -> tuple[Fraction, ...]:
        return self._rates

    @cached_property
    def lengths(self) -> tuple[int, ...]:
        return tuple(int(sent_bits(self, rate).sum()) for rate in self._rates)

    def get_config(self) -> dict[str, Any]:
        return {
            "generators": list(self.generators),
            "rates": [str(rate) for rate in self._rates],
            "codeword_bits": self.codeword_bits,
        }

    def _pattern(self, rate: Fraction) -> Array:
        return puncturing(self.generators, rate)


class Format1Code(ConvolutionalCode):
    """The code in recordings of format 1, which took the first order of rows that was safe."""

    def _pattern(self, rate: Fraction) -> Array:
        return _safe_patterns(self.generators, rate)[0]


def parse_generators(generators: Sequence[str | int]) -> tuple[str, ...]:
    """Canonical octal strings of a code that can be decoded."""
    if isinstance(generators, str) or not 2 <= len(generators) <= MAX_GENERATORS:
        raise FmgscError(f'give 2 to {MAX_GENERATORS} generators, such as ["5", "7", "7"]')
    if any(not isinstance(g, str) and not (type(g) is int and g < 8) for g in generators):
        raise FmgscError(
            'generators are octal: quote them, as in ["133", "171"]. Without quotes, 0o13 and 11 '
            "are the same number, so the code that you mean cannot be told"
        )
    parsed = []
    for generator in generators:
        match = re.fullmatch(r"(?:0o)?0*([1-7][0-7]*)", str(generator).strip().lower())
        if match is None:
            raise FmgscError(f"generator {generator!r} is not a positive octal number")
        parsed.append(match[1])
    length = max(int(g, 8) for g in parsed).bit_length()
    if not 3 <= length <= 9:
        raise FmgscError(f"these generators have constraint length {length}; 3 to 9 is supported")
    if _is_catastrophic(tuple(parsed), np.ones((1, len(parsed)), bool)):
        raise FmgscError(
            f"the code ({', '.join(parsed)}) is catastrophic: its generators share a factor, so a "
            "few channel errors can cause endless bit errors"
        )
    return tuple(parsed)


def parse_rates(generators: tuple[str, ...], rates: Sequence[str] | None) -> tuple[Fraction, ...]:
    """Distinct rates, in the order given, that the generators can be punctured to."""
    if rates is None:
        return (Fraction(1, len(generators)),)
    offered = {str(rate): rate for rate in [Fraction(1, m) for m in range(len(generators), 1, -1)]}
    offered |= {str(rate): rate for rate in _PATTERNS}
    names = [str(rate).replace(" ", "") for rate in rates]
    if not names or len(set(names)) < len(names):
        raise FmgscError("give at least one rate, and each only once")
    for name in names:
        if name not in offered:
            raise FmgscError(f"rate {name!r} is not one of this code's: {', '.join(offered)}")
        puncturing(generators, offered[name])
    return tuple(offered[name] for name in names)


@cache
def trellis_outputs(generators: tuple[str, ...]) -> Array:
    """[register, generator]: the coded bits. The register has the current input in its top bit."""
    taps = np.array([int(generator, 8) for generator in generators])
    registers = np.arange(1 << int(taps.max()).bit_length())
    return np.asarray(np.bitwise_count(registers[:, None] & taps) % 2, np.int64)


def _safe_patterns(generators: tuple[str, ...], rate: Fraction) -> list[Array]:
    """The rate's pattern with its rows as listed and exchanged, unless that is catastrophic."""
    rows, patterns = _PATTERNS.get(rate, ("1",) * rate.denominator), []
    for order in dict.fromkeys([rows, rows[::-1]]):
        pattern = np.zeros((len(rows[0]), len(generators)), bool)
        pattern[:, : len(rows)] = np.array([[c == "1" for c in row] for row in order]).T
        if not _is_catastrophic(generators, pattern):
            patterns.append(pattern)
    if not patterns:
        code = ", ".join(generators)
        raise FmgscError(f"punctured to rate {rate}, the code ({code}) is catastrophic")
    return patterns


@cache
def puncturing(generators: tuple[str, ...], rate: Fraction) -> Array:
    """[step of the period, generator]: whether that coded bit is sent.

    Of the two orders of the rows, the one with fewer wrong bits at the lowest distance wins.
    """
    patterns = _safe_patterns(generators, rate)
    if len(patterns) == 1:
        return patterns[0]
    return min(patterns, key=lambda pattern: bit_weight_spectrum(generators, pattern).tolist())


def differs_from_format_1(generators: tuple[str, ...], rate: Fraction) -> bool:
    """Whether counts and tables of format 1 were made with another pattern than today's."""
    return not np.array_equal(puncturing(generators, rate), _safe_patterns(generators, rate)[0])


def sent_bits(code: ConvolutionalCode, rate: Fraction) -> Array:
    """[step, generator]: the puncturing over a whole codeword, tail included."""
    pattern = code._pattern(rate)
    steps = np.arange(code.codeword_bits + code.constraint_length - 1)
    return np.asarray(pattern[steps % len(pattern)])


def bit_weight_spectrum(generators: tuple[str, ...], pattern: Array) -> Array:
    """For each distance, the wrong information bits on the error events that start at a step."""
    outputs = trellis_outputs(generators)
    costs = pattern.astype(int) @ outputs.T
    period, states = len(costs), len(outputs) // 2
    size = states.bit_length() * len(generators) + 21
    registers = np.arange(2 * states)
    # For each phase, register and weight so far: the number of paths, and their wrong bits.
    paths = np.zeros((2, period, 2 * states, size))
    paths[0, :, states, 0] = 1
    spectrum = np.zeros(size)
    while paths[0].any():
        paths[1, :, states:] += paths[0, :, states:]
        moved = np.zeros_like(paths)
        for cost in np.unique(costs):
            moved[:, costs == cost, cost:] = paths[:, costs == cost, : size - cost]
        reached = np.roll(moved[:, :, 0::2] + moved[:, :, 1::2], 1, axis=1)
        spectrum += reached[1, :, 0].sum(axis=0)
        reached[:, :, 0] = 0
        paths = reached[:, :, registers % states]
    return spectrum / period


def _is_catastrophic(generators: tuple[str, ...], pattern: Array) -> bool:
    """Whether the trellis has a loop that sends only zeros, besides the one of state 0."""
    outputs = trellis_outputs(generators)
    states = len(outputs) // 2
    registers = np.arange(2 * states)
    silent = ~(outputs[None] & pattern[:, None]).any(axis=2)
    # A silent way from state 0 back to it is as bad: two messages would share a codeword.
    alive = np.ones((len(pattern), states), bool)
    while True:
        onward = np.roll(alive, -1, axis=0)[:, registers >> 1] & silent
        waits, onward[:, 0] = onward[:, 0].copy(), False
        kept = onward[:, :states] | onward[:, states:]
        kept[:, 0] |= waits & onward[:, states].any()
        if (kept == alive).all():
            return bool(alive.any())
        alive = kept
