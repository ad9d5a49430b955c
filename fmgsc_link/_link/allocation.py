"""What is sent on each subcarrier."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array, FmgscError
from fmgsc_link._compute.buffers import plain
from fmgsc_link._link import framing
from fmgsc_link._link.code import Code
from fmgsc_link._link.frame import Frame

_SAME_RATE = 1e-6


@dataclass(frozen=True)
class Allocation:
    """The groups and loading of a batch of channel draws. Every array is `[draws, N]`.

    Attributes:
        labels: Each subcarrier's DFT-spread group, or 0 if it is silent.
        power: Relative to P/N.
        bits_per_symbol: The QAM order, or 0.
        code_rate: The nominal rate of the subcarrier's stream.
        streams: Each subcarrier's coded stream, or 0. A group is a stream, except in OFDM.
    """

    labels: Array
    power: Array
    bits_per_symbol: Array
    code_rate: Array
    streams: Array

    @classmethod
    def from_labels(
        cls,
        labels: npt.ArrayLike,
        bits_per_symbol: npt.ArrayLike,
        code_rate: npt.ArrayLike,
        *,
        power: npt.ArrayLike | None = None,
        one_stream: bool = False,
    ) -> Self:
        """Build an allocation from values that broadcast to `[draws, N]`.

        Power is shared equally unless given. `one_stream` sends all groups as one coded stream, as
        OFDM does.

        >>> Allocation.from_labels([0, 1, 2, 1], [0, 2, 6, 2], 0.5).rate
        array([1.25])
        """
        try:
            groups, bits, rates, powers = np.broadcast_arrays(
                np.atleast_2d(labels),
                bits_per_symbol,
                np.asarray(code_rate, float),
                1.0 if power is None else power,
            )
        except ValueError as error:
            raise FmgscError(f"an allocation's values must fit one shape: {error}") from None
        if groups.ndim != 2 or groups.dtype.kind not in "iu" or bits.dtype.kind not in "iu":
            raise FmgscError("labels and bits_per_symbol must be whole numbers, as [draws, N]")
        used = (groups != 0) & (bits != 0)
        groups = plain(groups * used, np.int32)
        allocation = cls(
            groups,
            equal_power(groups) if power is None else powers * used,
            plain(bits * used, np.int32),
            rates * used,
            plain(used, np.int32) if one_stream else groups,
        )
        allocation._check()
        return allocation

    @property
    def rate(self) -> Array:
        """`[draws]`: the load in bit/s/Hz, without tail and padding."""
        return np.asarray(np.vecdot(self.bits_per_symbol, self.code_rate) / self.labels.shape[1])

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, draws: slice) -> "Allocation":
        return Allocation(*(values[draws] for values in vars(self).values()))

    def frame(self, code: Code, blocks: int) -> Frame:
        """Lay codewords of `code` on `blocks` blocks of each draw."""
        self._check()
        if not 1 <= blocks * self.labels.shape[1] <= 2**26:
            raise FmgscError(
                f"a draw needs at least 1 block and at most 2^26 symbols, not {blocks}"
            )
        rate_index = -(self.streams > 0).astype(np.int32)
        for index, rate in enumerate(map(float, code.code_rates)):
            is_at_rate = (self.code_rate > rate - _SAME_RATE) & (self.code_rate < rate + _SAME_RATE)
            np.copyto(rate_index, index, where=is_at_rate)
        bits = plain(self.bits_per_symbol, np.int32)
        if rate_index.min() < 0:
            offered = ", ".join(map(str, code.code_rates))
            raise FmgscError(f"the allocation uses a code rate that is not the code's: {offered}")
        lengths = np.array(code.lengths) * (not code.fills_streams)
        layout, codewords = framing.lay_out(
            plain(self.streams, np.int32), bits, rate_index, lengths, int(blocks)
        )
        if code.fills_streams and codewords[:, -1].max(initial=0) > max(code.lengths):
            raise FmgscError(f"a stream has more bits than {code!r} was made for")
        may_mix = len(codewords) and len(code.code_rates) > 1
        if may_mix and not framing.one_rate_each(layout, codewords, bits, rate_index):
            raise FmgscError("the subcarriers of one stream must share a code rate")
        extent = np.empty((blocks, max(code.lengths), 0), np.int32)
        labels, power = plain(self.labels, np.int32), plain(self.power, np.float32)
        return Frame(labels, power, bits, layout, codewords, extent)

    def _check(self) -> None:
        if self.labels.ndim != 2 or len({values.shape for values in vars(self).values()}) > 1:
            raise FmgscError("an allocation's arrays must all be [draws, subcarriers]")
        if not self.labels.size:
            raise FmgscError("an allocation needs at least one draw and one subcarrier")
        size = self.labels.shape[1]
        for name, top in (
            ("labels", size),
            ("streams", size),
            ("bits_per_symbol", MAX_BITS_PER_SYMBOL),
        ):
            if not 0 <= getattr(self, name).min() <= getattr(self, name).max() <= top:
                raise FmgscError(f"{name} must lie between 0 and {top}")
        if not 0 <= self.power.min() <= self.power.max() < np.inf:
            raise FmgscError("power must be finite and not negative")
        if ((self.streams > 0) != (self.bits_per_symbol > 0)).any():
            raise FmgscError("a subcarrier is in a stream exactly if it carries bits")


def equal_power(labels: Array) -> Array:
    """All the power, shared equally by the used subcarriers."""
    used = labels > 0
    return np.asarray(used * (labels.shape[1] / np.maximum(used.sum(axis=1, keepdims=True), 1)))


def has_groups(labels: Array) -> bool:
    """Whether any draw has one label, other than 0, on several subcarriers."""
    rising = np.sort(labels, axis=1)
    return bool(((rising[:, 1:] == rising[:, :-1]) & (rising[:, 1:] > 0)).any())


def group_sizes(labels: Array) -> Array:
    """`[draws, N]`: how many subcarriers of its draw have each one's label."""
    keys = labels + (labels.shape[1] + 1) * np.arange(len(labels))[:, None]
    return np.asarray(np.bincount(keys.ravel())[keys])
