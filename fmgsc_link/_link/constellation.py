"""What is sent for each label. The mapper, the demapper and all that decides on symbols ask it."""

import hashlib
from functools import cached_property
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array, FmgscError
from fmgsc_link._link import qam
from fmgsc_link._link.frame import Frame


def _reversed_labels(bits: int) -> Array:
    """For each label, the one with its bits in the other order."""
    return np.asarray(
        (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1) @ (1 << np.arange(bits))[::-1]
    )


class Constellation:
    """Your own points, for a scenario's `modulation.constellation`.

    Args:
        *tables: 2^b complex points for each order b that it is to offer. A point's place is its
            label, first bit highest. Each table is scaled to unit mean energy.

    >>> psk = Constellation([2, -2], np.exp(2j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5]) / 8))
    >>> psk.orders, psk.points(1)
    ((1, 3), array([ 1.+0.j, -1.+0.j], dtype=complex64))
    """

    _is_qam = False  # Whether the points are those of Gray QAM, which has faster kernels.
    _has_priors = False  # Whether some points are sent more often, so that `turns` scales them.
    _alternates = False  # Whether one-bit symbols are turned by `HALF_PI`.

    def __init__(self, *tables: npt.ArrayLike) -> None:
        self._points: dict[int, Array] = {}
        for table in tables or [()]:
            try:
                points = np.array(table, complex)
            except (TypeError, ValueError):
                raise FmgscError("Constellation: each table must list complex numbers") from None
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
    def orders(self) -> tuple[int, ...]:
        """The numbers of bits a symbol that it offers."""
        return tuple(sorted(self._points))

    def points(self, bits_per_symbol: int) -> Array:
        """The points of one order, by their label."""
        self._require(bits_per_symbol)
        return self._points[bits_per_symbol].copy()

    def turns(self, frame: Frame) -> Array:
        """`[draws, 1, N]`: the factor on each place's point: 1, but for π/2-BPSK and shaping."""
        labels = np.asarray(frame.labels)
        if not self._alternates:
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

    def _require(self, orders: npt.ArrayLike) -> None:
        if lacking := set(np.unique(orders).tolist()) - {*self.orders}:
            raise FmgscError(f"the constellation has no table for {min(lacking)} bits a symbol")

    def _is_qam_at(self, bits: int) -> bool:
        return bool(np.allclose(self.points(bits), Qam().points(bits), atol=1e-6))

    @cached_property
    def _table(self) -> Array:
        """For the kernels: entry 2^b + label, with the label's first bit lowest."""
        table = np.zeros(2 << max(self.orders), np.complex64)
        for bits, points in self._points.items():
            table[1 << bits : 2 << bits] = points[_reversed_labels(bits)]
        return table

    def _search_table(self) -> Array:
        """The same for kernels that search the points; empty where QAM's folding does better."""
        return np.zeros(0, np.complex64) if self._is_qam else self._table


HALF_PI = (np.array([1 + 1j, -1 + 1j]) / np.sqrt(2)).astype(np.complex64)


class Qam(Constellation):
    """Gray rectangular QAM of every order."""

    _is_qam = True

    def __init__(self) -> None:
        self.__name__ = type(self).__name__

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(range(1, MAX_BITS_PER_SYMBOL + 1))

    def points(self, bits_per_symbol: int) -> Array:
        self._require(bits_per_symbol)
        return np.asarray(self._table[(1 << bits_per_symbol) + _reversed_labels(bits_per_symbol)])

    def get_config(self) -> dict[str, Any]:
        return {"tables": []}

    @cached_property
    def _table(self) -> Array:
        return qam.points()


class HalfPiBpsk(Qam):
    """QAM, whose one-bit symbols are π/2-BPSK as in 3GPP TS 38.211, 5.1.1.

    Symbol i of a group is e^(jπ (i mod 2) / 2) (1 − 2 b) (1 + j) / √2. No two neighbours are
    opposite, so a spread signal keeps away from 0, and its PAPR is low.
    """

    _alternates = True
