"""The interface that the rest of the link sees of a channel code."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.simd import get
from fmgsc_link._link.stages import Backend

if TYPE_CHECKING:
    from fmgsc_link._link.frame import Frame

LARGE_EVENT_BITS = 27  # Three times the longest convolutional constraint length.
# Only draws close to a threshold are at risk, so this share of the full distance will do.
LDPC_COLOUR_SENSITIVITY = 0.8
NOT_FINITE = (
    "LLRs must be finite. A variance of 0 or a NaN in the signal spoils them; to mark a known bit, "
    "use a value such as ±1e4"
)


class Code(ABC):
    """A family of block codes that share a number of information bits.

    Allocation, framing, mapping and counting use only this interface. To add a code, subclass it,
    and give it to a scenario as `code`.
    """

    codeword_bits: int
    """Information bits in a codeword."""

    fills_streams: bool = False
    """Whether each stream is one codeword, as long as the stream. `codeword_bits` and `lengths` are
    then only the most, and `payloads` tells how many bits of each row are information."""

    redundancy_versions: int = 0
    """After so many transmissions `redundancy` starts again; 0 if it never does."""

    @property
    def amplitudes(self) -> list[tuple[int, tuple[float, ...]]] | None:
        """If it shapes: for each rate, the order and how often each label of the top bits comes."""
        return None

    @property
    @abstractmethod
    def code_rates(self) -> tuple[Fraction, ...]:
        """The nominal rates, which leave out any tail."""

    @property
    @abstractmethod
    def lengths(self) -> tuple[int, ...]:
        """Coded bits in a codeword, for each rate."""

    @abstractmethod
    def get_config(self) -> dict[str, Any]:
        """The constructor's arguments, as JSON values."""

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Code":
        """The inverse of `get_config`."""
        return cls(**config)

    def make_layers(self, backend: Backend) -> Mapping[str, Any]:
        """The code's Keras layers by stage: an "encoder" and a "decoder".

        They take and give one codeword in each row, as `layers.ConvolutionalEncoder` and
        `layers.ViterbiDecoder` do. A code may bring an "interleaver" and a "deinterleaver" too.
        None leaves a stage out.
        """
        return {}

    def payloads(self, frame: "Frame") -> Array:
        """`[codewords]`: the information bits of each."""
        return np.full(len(frame.codewords), self.codeword_bits)

    def redundancy(self, bits: Array, table: Array, transmission: int) -> Array | None:
        """The coded bits of a retransmission, counted from 1; None if it repeats the first.

        `table` has the rows of `frame.codewords` that belong to the `bits`.
        """
        return None

    def combine(self, llrs: Sequence[Array], table: Array) -> Array:
        """The bits that the LLRs of all transmissions decode to, if they have a `redundancy`."""
        raise FmgscError(f"{type(self).__name__} has no incremental redundancy")

    def extrinsic(self, llr: Array, frame: "Frame") -> Array:
        """What the code adds to each of the decoder's LLRs. Only a turbo equaliser needs this."""
        raise FmgscError(f"{type(self).__name__} has no decoder with soft output")

    def posterior(self, llrs: Sequence[Array], table: Array, version: int) -> Array:
        """The decoder's LLRs of one version's coded bits, from those of all, as for `combine`.

        Only a turbo equaliser under incremental redundancy needs this.
        """
        raise FmgscError(f"{type(self).__name__} has no soft output for redundancy versions")

    def threshold_at(self, need: float, rate: Fraction, order: int, symbols: int) -> float:
        """The linear SINR that a stream of so many symbols needs, from a mode's measured `need`.

        It is asked only of a code that `fills_streams`, whose codewords differ in length.
        """
        return need

    @property
    def colour_sensitivity(self) -> float:
        """How much more SINR it needs where an equaliser leaves the noise coloured.

        It is 0 for a code whose thresholds from a flat channel hold as they are, and 0.8 for LDPC.
        """
        return 0.0

    @property
    def burst_bits(self) -> float:
        """A generous number of wrong bits for one error event, to bound a BER without errors."""
        return max(self.codeword_bits / 4, 1)


@kernel
def wrong_bits(bits: Array, decoded: Array, payloads: Array) -> Array:
    """For each row, how many of its first `payloads` bits differ."""
    counts = np.zeros(len(bits), np.int32)
    for row in range(len(bits)):
        count = np.int32(0)
        for i in range(row * bits.shape[1], row * bits.shape[1] + payloads[row]):
            count = np.int32(count + np.int32(get(bits, i) != get(decoded, i)))
        counts[row] = count
    return counts


def with_earlier(
    llr: Array, transmission: Array, soft_buffer: Array
) -> Iterator[tuple[Array, int, list[Array]]]:
    """The rows of a retransmission, their redundancy version, and the LLRs of all their versions.

    Args:
        llr: `[codewords, coded bits]`, of this transmission.
        transmission: `[codewords]`, its number from 1, and 0 for a row that is not sent again.
        soft_buffer: `[codewords, versions, coded bits]`, the sums of the earlier transmissions.
    """
    for number in np.unique(transmission[transmission > 0]).tolist():
        rows, version = np.flatnonzero(transmission == number), number % soft_buffer.shape[1]
        llrs = list(soft_buffer[rows].swapaxes(0, 1))
        llrs[version] = llrs[version] + llr[rows]
        yield rows, version, llrs


def has_large_events(code: Code) -> bool:
    """Whether errors come in few large events, as they do behind an iterative decoder."""
    return code.burst_bits > LARGE_EVENT_BITS


def check_codeword_bits(codeword_bits: int) -> None:
    """Refuse a codeword without information."""
    if codeword_bits < 1:
        raise FmgscError(f"codeword_bits must be at least 1, not {codeword_bits}")
