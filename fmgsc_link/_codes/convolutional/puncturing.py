"""A code's trellis, its puncturing patterns, and the distances that they leave."""

from fractions import Fraction
from functools import cache

import numpy as np

from fmgsc_link._common import Array, FmgscError

# What the first two generators send at each step: the patterns of IEEE 802.11.
PATTERNS = {
    Fraction(2, 3): ("11", "10"),
    Fraction(3, 4): ("110", "101"),
    Fraction(5, 6): ("11010", "10101"),
}


@cache
def trellis_outputs(generators: tuple[str, ...]) -> Array:
    """[register, generator]: the coded bits. The register has the current input in its top bit."""
    taps = np.array([int(generator, 8) for generator in generators])
    registers = np.arange(1 << int(taps.max()).bit_length())
    return np.asarray(np.bitwise_count(registers[:, None] & taps) % 2, np.int64)


def safe_patterns(generators: tuple[str, ...], rate: Fraction) -> list[Array]:
    """The rate's pattern with its rows as listed and exchanged, unless that is catastrophic."""
    rows = PATTERNS.get(rate, ("1",) * rate.denominator)
    patterns = []
    for order in dict.fromkeys([rows, rows[::-1]]):
        pattern = np.zeros((len(rows[0]), len(generators)), bool)
        pattern[:, : len(rows)] = np.array([[c == "1" for c in row] for row in order]).T
        if not is_catastrophic(generators, pattern):
            patterns.append(pattern)
    if not patterns:
        code = ", ".join(generators)
        raise FmgscError(f"punctured to rate {rate}, the code ({code}) is catastrophic")
    return patterns


@cache
def best_pattern(generators: tuple[str, ...], rate: Fraction) -> Array:
    """[step of the period, generator]: whether that coded bit is sent.

    Of the two orders of the rows, the one with fewer wrong bits at the lowest distance wins.
    """
    patterns = safe_patterns(generators, rate)
    if len(patterns) == 1:
        return patterns[0]
    return min(patterns, key=lambda pattern: bit_weight_spectrum(generators, pattern).tolist())


def differs_from_format_1(generators: tuple[str, ...], rate: Fraction) -> bool:
    """Whether counts and tables of format 1 were made with another pattern than today's."""
    return not np.array_equal(best_pattern(generators, rate), safe_patterns(generators, rate)[0])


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


def is_catastrophic(generators: tuple[str, ...], pattern: Array) -> bool:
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
