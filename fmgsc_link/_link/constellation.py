"""What is sent for each label. The mapper, the demapper and all that decides on symbols ask it."""

import hashlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
import numpy.typing as npt
from scipy.special import softmax

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array, FmgscError
from fmgsc_link._link import framing, qam
from fmgsc_link._link.frame import Frame

ONLY_NOISE = 1e9  # At this variance, a symbol tells nothing, and its LLRs are those of the priors.


def _reversed_labels(bits: int) -> Array:
    """For each label, the one with its bits in the other order."""
    return np.asarray(qam.label_bits(bits) @ (1 << np.arange(bits)))


def modes_in(frame: Frame) -> Iterator[tuple[Array, int, int]]:
    """For each mode that a frame has: `[draws, N]` where, its order, and its code rate's index."""
    bits = np.asarray(frame.bits_per_symbol)
    if bits.any():
        rates = np.asarray(frame.rate_index)[np.asarray(frame.layout)[:, framing.ROW] * (bits > 0)]
        for order, rate in np.unique([bits[bits > 0], rates[bits > 0]], axis=1).T.tolist():
            yield (bits == order) & (rates == rate), order, rate


class Constellation:
    """Your own points, for a scenario's `modulation.constellation`.

    Args:
        *tables: 2^b complex points for each order b that it is to offer. A point's place is its
            label, first bit highest. Real and imaginary parts may stand in two columns. Each table
            is scaled to unit mean energy.

    Attributes:
        is_qam: Whether it is Gray QAM with equal priors, which has faster kernels.
        is_shaped: Whether some points are sent more often than others; see `priors`.
        alternates: Whether one-bit symbols are π/2-BPSK.

    >>> psk = Constellation([2, -2], np.exp(2j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5]) / 8))
    >>> psk.orders, psk.points(1)
    ((1, 3), array([ 1.+0.j, -1.+0.j], dtype=complex64))
    """

    is_qam = False
    is_shaped = False
    alternates = False

    def __init__(self, *tables: npt.ArrayLike) -> None:
        self._points: dict[int, Array] = {}
        for table in tables or [()]:
            try:
                points = np.array(table, complex)
            except (TypeError, ValueError):
                raise FmgscError("Constellation: each table must list complex numbers") from None
            if points.shape[1:] == (2,) and not points.imag.any():
                points = points @ np.array([1, 1j])
            bits = points.size.bit_length() - 1
            if points.shape != (2**bits,) or not 1 <= bits <= MAX_BITS_PER_SYMBOL:
                raise FmgscError(
                    f"Constellation: a table needs 2, 4, 8, ... or 2^{MAX_BITS_PER_SYMBOL} points "
                    f"in one row, not {list(points.shape)}"
                )
            if bits in self._points:
                raise FmgscError(f"Constellation: two tables have {len(points)} points")
            if not np.isfinite(points).all() or len(np.unique(points)) < len(points):
                raise FmgscError("Constellation: the points must be finite, and all differ")
            self._points[bits] = (points / np.sqrt(np.mean(np.abs(points) ** 2))).astype(
                np.complex64
            )
        self.__name__ = "/".join(str(1 << bits) for bits in self.orders) + " points"

    def __repr__(self) -> str:
        digest = hashlib.sha256(repr(self.get_config()).encode()).hexdigest()[:16]
        return f"{type(self).__name__}({self.__name__}, {digest})"

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def has_turns(self) -> bool:
        """Whether any of its `turns` differs from 1."""
        return self.alternates or self.is_shaped

    @property
    def orders(self) -> tuple[int, ...]:
        """The numbers of bits a symbol that it offers."""
        return tuple(sorted(self._points))

    def points(self, bits_per_symbol: int) -> Array:
        """The points of one order, by their label."""
        self.require(bits_per_symbol)
        return self._points[bits_per_symbol].copy()

    def priors(self, bits_per_symbol: int, rate_index: int = 0) -> Array:
        """The probability of each of the `points`, at the code's rate of this index."""
        count = len(self.points(bits_per_symbol))
        return np.full(count, 1 / count)

    def soft_symbols(self, symbols: Array, variance: Array, frame: Frame) -> tuple[Array, Array]:
        """The mean and the variance of what was sent, given y = x + noise of this `variance`.

            P(x | y) ∝ P(x) exp(−|y − x|² / variance)

        `symbols` and both results are `[draws, blocks, N]`, and `variance` is as the demapper takes
        it. The equalisers and the phase tracker have kernels for this, over the nearest points.
        """
        turns = np.broadcast_to(self.turns(frame), symbols.shape)
        noise = np.broadcast_to(
            np.reshape(variance, (len(symbols), -1, symbols.shape[2])), turns.shape
        )
        mean, spread = np.zeros(symbols.shape, complex), np.zeros(symbols.shape)
        for is_mode, bits, rate_index in modes_in(frame):
            at = np.broadcast_to(is_mode[:, None], symbols.shape)
            points = self.points(bits) * turns[at][:, None]
            distances = np.abs(symbols[at][:, None] - points) ** 2 / noise[at][:, None]
            posterior = softmax(np.log(self.priors(bits, rate_index)) - distances, axis=1)
            mean[at] = (posterior * points).sum(axis=1)
            spread[at] = (posterior * np.abs(points - mean[at][:, None]) ** 2).sum(axis=1)
        return mean, spread

    def turns(self, frame: Frame) -> Array:
        """`[draws, 1, N]`: the factor on each place's point: 1, but for π/2-BPSK and shaping."""
        labels = np.asarray(frame.labels)
        if not self.alternates:
            return np.ones(labels.shape, np.complex64)[:, None]
        order = np.argsort(labels, axis=1, kind="stable")
        grouped = np.take_along_axis(labels, order, axis=1)
        places = np.arange(labels.shape[1])
        starts = np.maximum.accumulate(places * (np.diff(grouped, prepend=-1) > 0), axis=1)
        rank = np.take_along_axis(places - starts, np.argsort(order, axis=1), axis=1)
        return np.where(np.asarray(frame.bits_per_symbol) == 1, HALF_PI[rank % 2], 1)[:, None]

    def get_config(self) -> dict[str, Any]:
        """The tables, as JSON values."""
        return {"tables": [self._points[b].view(np.float32).tolist() for b in self.orders]}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        """The inverse of `get_config`."""
        return cls(*(np.array(table).view(complex) for table in config["tables"]))

    def require(self, orders: npt.ArrayLike) -> None:
        """Refuse any of these numbers of bits a symbol that it does not offer."""
        if lacking := set(np.unique(orders).tolist()) - {*self.orders}:
            raise FmgscError(f"the constellation has no table for {min(lacking)} bits a symbol")

    def is_qam_at(self, bits: int) -> bool:
        """Whether its points of this order are those of Gray QAM."""
        return bool(np.allclose(self.points(bits), Qam().points(bits), atol=1e-6))

    @cached_property
    def kernel_table(self) -> Array:
        """For the kernels: entry 2^b + label, with the label's first bit lowest."""
        table = np.zeros(2 << max(self.orders), np.complex64)
        for bits, points in self._points.items():
            table[1 << bits : 2 << bits] = points[_reversed_labels(bits)]
        return table

    def row_demapper(self) -> tuple[Any, Array] | None:
        """A kernel that demaps faster than a search of all points, with its table; or None."""
        return None


HALF_PI = (np.array([1 + 1j, -1 + 1j]) / np.sqrt(2)).astype(np.complex64)


class Qam(Constellation):
    """Gray rectangular QAM of every order."""

    is_qam = True

    def __init__(self) -> None:
        self.__name__ = type(self).__name__

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(range(1, MAX_BITS_PER_SYMBOL + 1))

    def points(self, bits_per_symbol: int) -> Array:
        self.require(bits_per_symbol)
        return np.asarray(
            self.kernel_table[(1 << bits_per_symbol) + _reversed_labels(bits_per_symbol)]
        )

    def get_config(self) -> dict[str, Any]:
        return {"tables": []}

    @cached_property
    def kernel_table(self) -> Array:
        return qam.points()


class HalfPiBpsk(Qam):
    """QAM, whose one-bit symbols are π/2-BPSK as in 3GPP TS 38.211, 5.1.1.

    Symbol i of a group is e^(jπ (i mod 2) / 2) (1 − 2 b) (1 + j) / √2. No two neighbours are
    opposite, so a spread signal keeps away from 0, and its PAPR is low.
    """

    alternates = True
