"""Zero-terminated convolutional codes, and their puncturing."""

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fmgsc_link._codes.convolutional.puncturing import (
    PATTERNS,
    best_pattern,
    is_catastrophic,
    trellis_outputs,
)
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.code import Code, check_codeword_bits
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.stages import Backend

MAX_GENERATORS = 8


class Trellis(NamedTuple):
    """What a code sends at each step of a codeword, tail included."""

    memory: int
    outputs: Array  # [register, generator]: the coded bits.
    patterns: list[Array]  # For each rate, [step of the period, generator]: whether it is sent.
    sent: Array  # [rate, step, generator]: the same over the whole codeword,
    columns: Array  # and the bit's column in the codeword if so.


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
        return tuple(int(sent.sum()) for sent in self.trellis.sent)

    def get_config(self) -> dict[str, Any]:
        return {
            "generators": list(self.generators),
            "rates": [str(rate) for rate in self._rates],
            "codeword_bits": self.codeword_bits,
        }

    def make_layers(self, backend: Backend) -> Mapping[str, Any]:
        from fmgsc_link._codes.convolutional import layers

        return {
            "encoder": layers.ConvolutionalEncoder(self, backend=backend, name="encoder"),
            "decoder": layers.ViterbiDecoder(self, backend=backend, name="decoder"),
        }

    def extrinsic(self, llr: Array, frame: Frame) -> Array:
        from fmgsc_link._codes.convolutional.soft import extrinsic

        return extrinsic(llr, frame, self)

    @property
    def burst_bits(self) -> float:
        return min(3 * self.constraint_length, self.codeword_bits)

    @cached_property
    def trellis(self) -> Trellis:
        memory = self.constraint_length - 1
        patterns = list(map(self.puncturing, self.code_rates))
        steps = np.arange(self.codeword_bits + memory)
        sent = np.array([pattern[steps % len(pattern)] for pattern in patterns])
        flat = sent.reshape(len(sent), -1)
        columns = (flat.cumsum(axis=1) - flat).reshape(sent.shape)
        return Trellis(memory, trellis_outputs(self.generators), patterns, sent, columns)

    def puncturing(self, rate: Fraction) -> Array:
        return best_pattern(self.generators, rate)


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
    if is_catastrophic(tuple(parsed), np.ones((1, len(parsed)), bool)):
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
    offered |= {str(rate): rate for rate in PATTERNS}
    names = [str(rate).replace(" ", "") for rate in ([rates] if isinstance(rates, str) else rates)]
    if not names or len(set(names)) < len(names):
        raise FmgscError("give at least one rate, and each only once")
    for name in names:
        if name not in offered:
            raise FmgscError(f"rate {name!r} is not one of this code's: {', '.join(offered)}")
        best_pattern(generators, offered[name])
    return tuple(offered[name] for name in names)
