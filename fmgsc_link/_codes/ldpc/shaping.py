"""Probabilistic amplitude shaping: a matcher before 5G NR's LDPC code.

The matcher picks the one or two top bits of each amplitude. They are information bits of the code,
so they are sent as they are, and the parity goes to the signs and the low bits, which stay uniform.
See Böcherer, Steiner and Schulte, "Bandwidth efficient and rate-matched low-density parity-check
coded modulation", IEEE Trans. Communications, 2015.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fmgsc_link._codes.ldpc import matcher
from fmgsc_link._codes.ldpc.base_graphs import lifting
from fmgsc_link._codes.ldpc.code import LdpcCode
from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array, FmgscError
from fmgsc_link._link import framing
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.stages import Backend

# For each order: the shaped bits of an amplitude, and the least rate of the LDPC code. More parity
# would leave the lowest bits so little reliable that the error floor rises.
ORDERS = {4: (1, 2 / 3), 6: (2, 0.8), 8: (2, 0.85), 10: (2, 0.85)}
# For each order, the user's bits in a symbol of the modes that adaptive rules choose among.
LOADS = {6: (3.9, 4.4), 8: (4.9, 5.4, 5.9, 6.45), 10: (7.1, 7.8)}
_LEAST_SHAPING = 0.35  # Bits that each shaped level of a symbol gives up, unless the rate is at...
_HIGHEST_RATE = 0.92  # ...this.
LEAST_CODEWORD_BITS = 512
_BLOCK = 128  # About so many amplitudes. Longer blocks lose less rate, but spread errors further.
_OVERHANG = 16  # The matcher reads and writes so many bits at a time.
_RATES_APART = Fraction(1, 100_000)  # A rate names its mode, so no two may be equal.
_PRIOR_BLOCKS = 1 << 13  # The distribution is counted on so many.


def _levels_in_turn(orders: Iterable[int]) -> Array:
    """`BY_DEPTH` for shaping: any middle levels, the shaped ones, the signs, and the lowest.

    The code's first columns are in the most checks. Weak bits just before the parity, which has the
    weakest, would raise the error floor.
    """
    turns = {b: list(range(b)) for b in range(1, MAX_BITS_PER_SYMBOL + 1)}
    for b in orders:
        end = 2 + 2 * ORDERS[b][0]
        turns[b] = [*range(end, b - 2), *range(2, end), 0, 1, *range(max(b - 2, end), b)]
    return np.array([(b, level) for b, levels in turns.items() for level in levels])


class Mode(NamedTuple):
    """A codeword of `length` bits on symbols of one `order` holds `payload` bits of the user's."""

    order: int
    length: int
    payload: int
    fields: tuple[int, ...]  # In the order of `matcher`'s fields of a mode.


@lru_cache(maxsize=256)
def shaped_mode(size: int, order: int, load: float) -> Mode:
    """The mode of codewords of `size` bits that carries nearest to `load` bits a symbol."""
    levels, rate = ORDERS[order]
    rate = min(max(rate, (load + levels * _LEAST_SHAPING) / order), _HIGHEST_RATE)
    blocks = max(round(2 * size / rate / order / _BLOCK), 1)
    length = 2 * round(size / rate / order / blocks)
    while (unsent := 2 * lifting(size, blocks * length // 2 * order).size) > (
        direct := size - levels * blocks * length
    ):
        length -= 2  # Each shaped bit must be one that is sent.
    symbols = blocks * length // 2
    bits = round((load * symbols - direct) / blocks)
    budget = matcher.budget_for(levels, length, bits) if bits > 0 else None
    if budget is None or direct + blocks * bits > size - _OVERHANG:
        raise FmgscError(
            f"with shaping, {order} bits a symbol need a rate between "
            f"{direct / symbols / order:.3f} and {(size - _OVERHANG) / symbols / order:.3f}"
        )
    fields = levels, length, blocks, budget, bits, unsent + max(order - 8, 0) * symbols
    return Mode(order, symbols * order, direct + blocks * bits, fields)


def _converted(rows: Array, fields: Array, inverse: int) -> Array:
    out = np.zeros(rows.shape, np.uint8)
    matcher.convert(out, rows, fields, matcher.states(), inverse)
    return out


@lru_cache(maxsize=256)
def _priors(size: int, mode: Mode) -> tuple[float, ...]:
    """How often each label of the shaped bits is sent, with the first bit highest."""
    levels, length = mode.fields[matcher.LEVELS], mode.fields[matcher.LENGTH]
    blocks, first = mode.fields[matcher.BLOCKS], mode.fields[matcher.FIRST]
    if not levels:
        return (1.0,)
    bits = np.random.default_rng(0).integers(0, 2, (_PRIOR_BLOCKS // blocks, size), np.uint8)
    words = _converted(bits, np.tile(mode.fields, (len(bits), 1)), 0)
    shaped = words[:, first : first + levels * blocks * length].reshape(len(words), levels, -1)
    labels = shaped[:, 0] if levels == 1 else 2 * shaped[:, 0] + shaped[:, 1]
    return tuple((np.bincount(labels.ravel(), minlength=1 << levels) / labels.size).tolist())


class ShapedCode(LdpcCode):
    """Its `code_rates` count the user's bits, and each belongs to one order.

    Args:
        plain: The rates that are sent without shaping, at the orders that have none.
        shaped: The order of each shaped mode, and the user's bits in a symbol.
    """

    def __init__(
        self,
        plain: Sequence[str],
        shaped: Sequence[Sequence[Any]],
        codeword_bits: int,
        iterations: int,
    ) -> None:
        super().__init__(plain or None, codeword_bits, iterations)
        self._config = {"plain": list(plain), "shaped": [list(x) for x in shaped]}
        size = codeword_bits
        self._rates = self._rates[: len(plain)]
        self.modes = [Mode(0, math.ceil(size / r), size, (0,) * 6) for r in self._rates]
        self.modes += [shaped_mode(size, order, load) for order, load in shaped]
        self.level_order = _levels_in_turn(order for order, _ in shaped)
        self.lengths = tuple(mode.length for mode in self.modes)
        for mode in self.modes[len(plain) :]:
            rate = Fraction(mode.payload, mode.length)
            while any(abs(rate - other) < float(_RATES_APART) for other in self._rates):
                rate += _RATES_APART
            self._rates += (rate,)

    def __repr__(self) -> str:
        return f"ShapedCode({self.get_config()})"

    def get_config(self) -> dict[str, Any]:
        return self._config | {"codeword_bits": self.codeword_bits, "iterations": self.iterations}

    @property
    def amplitudes(self) -> list[tuple[int, tuple[float, ...]]]:
        return [(mode.order, _priors(self.codeword_bits, mode)) for mode in self.modes]

    def make_layers(self, backend: Backend) -> Mapping[str, Any]:
        from fmgsc_link._codes.ldpc.layers import PayloadErrors

        counter = PayloadErrors(self, backend=backend, name="error_counter")
        return {**super().make_layers(backend), "error_counter": counter}

    def payloads(self, frame: Frame) -> Array:
        return np.asarray(np.array([mode.payload for mode in self.modes])[frame.rate_index])

    def redundancy(self, bits: Array, table: Array, transmission: int) -> None:
        """Other versions would put parity on the shaped levels."""

    def outer_code(self, rows: Array, rates: Array, inverse: int) -> Array:
        return _converted(rows, np.array([mode.fields for mode in self.modes])[rates], inverse)

    def as_interleaved(self, table: Array) -> Array:
        """Padding is the start of a whole codeword, so that its symbols are shaped too."""
        is_shaped = np.array([mode.order for mode in self.modes])[table[:, framing.RATE]] > 0
        lengths = np.array(self.lengths)[table[:, framing.RATE], None]
        table = table.copy()
        edges = table[:, framing.EDGES :]
        edges[is_shaped] = ((edges > 0) * lengths)[is_shaped]
        return table

    @property
    def burst_bits(self) -> float:
        """One wrong amplitude spoils about a quarter of its block's bits."""
        most = max(mode.fields[matcher.BITS] * mode.fields[matcher.BLOCKS] for mode in self.modes)
        return super().burst_bits + most / 4
