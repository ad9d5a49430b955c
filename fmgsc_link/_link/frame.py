"""An allocation as the tensors that tell the layers where each bit goes."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import plain
from fmgsc_link._link import framing
from fmgsc_link._link.code import Code

CHANGED_FRAME = (
    "the frame's bits_per_symbol no longer fit its codewords. Of a frame, only labels and power "
    "may be replaced; for other orders, make a new one with Allocation.frame"
)


class Frame(NamedTuple):
    """An allocation laid out for a code and a number of blocks: the layers' `frame` argument.

    Attributes:
        labels: `[draws, N]` int32, each subcarrier's group, or 0.
        power: `[draws, N]` float32, relative to P/N.
        bits_per_symbol: `[draws, N]` int32.
        rate_index: `[codewords]` int32, each codeword's place in `Code.code_rates`.
        is_data: `[codewords]` bool; false for the padding that ends a stream.
        draw: `[codewords]` int32, the draw that each codeword is sent on.

    The other fields are private to the built-in layers.
    """

    labels: Any
    power: Any
    bits_per_symbol: Any
    layout: Any
    codewords: Any
    extent: Any  # Empty, of shape [blocks, longest codeword, 0]: XLA needs sizes as shapes.

    @property
    def rate_index(self) -> Any:
        return self.codewords[:, framing.RATE]

    @property
    def is_data(self) -> Any:
        return self.codewords[:, framing.IS_DATA] > 0

    @property
    def draw(self) -> Any:
        return self.codewords[:, framing.DRAW]


class TrustedFrame(Frame):
    """A frame that no user's code can have changed since it was laid out.

    It keeps what every stage would read from its table anew.
    """

    @cached_property
    def is_data(self) -> Any:
        return super().is_data

    @cached_property
    def known_rates(self) -> dict[tuple[int, ...], Array]:
        """What `rates_of` has found, for codes of these lengths."""
        return {}


def check_frame(frame: Frame) -> None:
    """Refuse a frame of arrays whose fields do not fit each other."""
    if isinstance(frame, TrustedFrame):
        return
    size = frame.labels.shape[1]
    if not 0 <= frame.labels.min() <= frame.labels.max() <= size:
        raise FmgscError(f"frame.labels must lie between 0 and {size}")
    if not 0 <= frame.power.min() <= frame.power.max() < np.inf:
        raise FmgscError("frame.power must be finite and not negative")
    if not framing.is_whole(
        frame.layout, frame.codewords, frame.bits_per_symbol, *frame.extent.shape[:2]
    ):
        raise FmgscError(CHANGED_FRAME)


def pad_codewords(frame: Frame) -> Frame:
    """Round the codewords up to 2^k or 3 × 2^k with empty ones, so XLA meets few shapes."""
    count = len(frame.codewords)
    whole = 1 << max(count - 1, 1).bit_length()
    spare = (whole if 4 * count > 3 * whole or whole < 64 else 3 * whole // 4) - count
    return frame._replace(codewords=np.pad(frame.codewords, ((0, spare), (0, 0))))


def data_rows(frame: Frame | None, count: int) -> Array:
    """Whether each of `count` codewords carries data; without a frame, all do."""
    return np.ones(count, bool) if frame is None else np.asarray(frame.is_data)


def rates_of(frame: Frame | None, code: Code, count: int) -> Array:
    """Each of `count` codewords' place in the code's rates; without a frame, the first."""
    if frame is None:
        return np.zeros(count, np.int32)
    known = frame.known_rates if isinstance(frame, TrustedFrame) else {}
    if (lengths := tuple(code.lengths)) not in known:
        known[lengths] = _checked_rates(frame, code)
    return known[lengths]


def _checked_rates(frame: Frame, code: Code) -> Array:
    rates = plain(frame.rate_index, np.int32)
    if rates.max(initial=0) < len(code.lengths):
        unsent = np.array(code.lengths)[rates] - frame.codewords[:, -1]
        if np.where(frame.is_data, unsent == 0, unsent > 0).all():
            return rates
    raise FmgscError(f"the frame was made for another code than {code!r}")


def symbol_shape(frame: Frame) -> tuple[int, int, int]:
    """Draws, blocks and subcarriers."""
    return frame.labels.shape[0], frame.extent.shape[0], frame.labels.shape[1]
