"""5G NR's transport blocks: their size by TS 38.214, 5.1.3.2, and coding by TS 38.212, 6.2."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from fmgsc_link._codes.ldpc.base_graphs import MOST_BITS, base_graph, lifting_for
from fmgsc_link._codes.ldpc.blocks import VERSIONS, Block, decode_blocks, encode_blocks
from fmgsc_link._codes.nr.crc import CRC_16, CRC_24A, CRC_24B, LONG, SHORT, with_crc
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import empty
from fmgsc_link._link import framing
from fmgsc_link._link.code import LARGE_EVENT_BITS, LDPC_COLOUR_SENSITIVITY, Code
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.pilots import DATA_IN_SLOT
from fmgsc_link._link.stages import Backend

# Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 192, 8),
    *range(192, 384, 16),
    *range(384, 576, 24),
    *range(576, 768, 32),
    *range(768, 928, 40),
    *(928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352),
    *range(1416, 1928, 64),
    *(1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856),
    *(2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824),
)
_SMALL = _SMALL_SIZES[-1]
_MEASURED = 64 * DATA_IN_SLOT  # Symbols in the blocks that thresholds are measured on.
_USUAL_BLER = 0.1
_HIGHEST_RATE = (
    0.95  # TS 38.214, 5.1.3 lets a receiver skip a block whose true code rate is higher.
)


def block_size(coded_bits: int | Fraction, rate: Fraction) -> int:
    """The information bits of a transport block that has so many coded ones, at a nominal rate."""
    wanted = coded_bits * rate
    if wanted <= _SMALL:
        step = 2 ** max(3, int(wanted).bit_length() - 7)
        return _SMALL_SIZES[bisect_left(_SMALL_SIZES, wanted // step * step)]
    step = 2 ** (int(wanted - LONG).bit_length() - 6)
    rounded = max(MOST_BITS[2], step * math.floor((wanted - LONG) / step + Fraction(1, 2)))
    unit = 8 * math.ceil((rounded + LONG) / (MOST_BITS[2] - LONG)) if rate <= 0.25 else 8
    if rate > 0.25 and rounded > (MOST_BITS[1] - LONG):
        unit = 8 * math.ceil((rounded + LONG) / (MOST_BITS[1] - LONG))
    return unit * math.ceil((rounded + LONG) / unit) - LONG


class _Shape(NamedTuple):
    """A transport block of `size` bits. Its code blocks have these numbers of coded bits."""

    size: int
    order: int
    block: Block
    lengths: tuple[int, ...]

    def alike(self) -> Iterator[tuple[int, int, slice]]:
        """For each length: that, the number of code blocks, and where their coded bits lie."""
        start = 0
        for length in dict.fromkeys(self.lengths):
            count = self.lengths.count(length)
            yield length, count, slice(start, start := start + count * length)


@lru_cache(maxsize=4096)
def _shape(coded_bits: int, order: int, rate: Fraction, layers: int, counted: Fraction) -> _Shape:
    size = block_size(coded_bits * counted, rate)
    whole = size + (LONG if size > _SMALL else SHORT)
    base = base_graph(size, float(rate))
    count = 1 if whole <= MOST_BITS[base] else math.ceil(whole / (MOST_BITS[base] - LONG))
    bits = whole // count + LONG * (count > 1)
    unit = order if coded_bits % (order * layers) else order * layers
    units, longer = divmod(coded_bits // unit, count)
    lengths = (units * unit,) * (count - longer) + ((units + 1) * unit,) * longer
    return _Shape(size, order, Block(lifting_for(base, bits, whole), bits), lengths)


def _encoded(bits: Array, shape: _Shape, transmission: int) -> Array:
    """CRC, segments with their own CRCs, LDPC, and the interleaver of each code block."""
    rows, count = len(bits), len(shape.lengths)
    blocks = with_crc(bits, *(CRC_24A if shape.size > _SMALL else CRC_16))
    if count > 1:
        blocks = with_crc(blocks.reshape(rows * count, -1), *CRC_24B)
    blocks = blocks.reshape(rows, count, -1)
    parts = []
    for length, some, _ in shape.alike():
        these, blocks = blocks[:, :some].reshape(rows * some, -1), blocks[:, some:]
        coded = encode_blocks(these, shape.block, length, transmission)
        parts.append(coded.reshape(rows, some, shape.order, -1).swapaxes(2, 3).reshape(rows, -1))
    return np.concatenate(parts, axis=1)


def _deinterleaved(llrs: Sequence[Array], shape: _Shape) -> Iterator[list[Array]]:
    """For each length of code block, the `[blocks, length]` LLRs of each transmission."""
    for length, _, span in shape.alike():
        levels = (llr[:, span].reshape(-1, length // shape.order, shape.order) for llr in llrs)
        yield [x.swapaxes(1, 2).reshape(-1, length) for x in levels]


def _decoded(llrs: Sequence[Array], shape: _Shape, iterations: int) -> Array:
    payload = shape.block.bits - LONG * (len(shape.lengths) > 1)
    blocks = (decode_blocks(x, shape.block, iterations) for x in _deinterleaved(llrs, shape))
    return np.hstack([x[:, :payload].reshape(len(llrs[0]), -1) for x in blocks])[:, : shape.size]


def _posterior(llrs: Sequence[Array], shape: _Shape, iterations: int, version: int) -> Array:
    blocks = (
        decode_blocks(x, shape.block, iterations, version) for x in _deinterleaved(llrs, shape)
    )
    levels = (x.reshape(len(x), shape.order, -1).swapaxes(1, 2) for x in blocks)
    return np.hstack([x.reshape(len(llrs[0]), -1) for x in levels])


class TransportCode(Code):
    """Each stream is a transport block of at most so many `symbols`, in one of the `modes`.

    Its size goes by the share `counted` of its symbols.
    """

    fills_streams = True
    redundancy_versions = len(VERSIONS)

    def __init__(
        self,
        modes: Sequence[Sequence[Any]],
        symbols: int,
        iterations: int = 25,
        layers: int = 1,
        counted: Fraction | str = "1",
        scrambled: bool = True,
    ) -> None:
        self._layers = layers
        self._counted = Fraction(counted)
        self._scrambled = scrambled
        self._modes = [(Fraction(rate), int(order)) for rate, order in modes]
        self._symbols = symbols
        self.iterations = iterations
        self.codeword_bits = max(block_size(symbols * b * self._counted, r) for r, b in self._modes)

    def __repr__(self) -> str:
        return f"TransportCode({self.get_config()})"

    def get_config(self) -> dict[str, Any]:
        modes = [[str(rate), order] for rate, order in self._modes]
        sizes = {"symbols": self._symbols, "iterations": self.iterations}
        sizes |= {"layers": self._layers}
        return {
            "modes": modes,
            **sizes,
            "counted": str(self._counted),
            "scrambled": self._scrambled,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Code:
        config = {"scrambled": False} | config  # Saved models of format 2 did not scramble.
        return cls(**config)

    @cached_property
    def code_rates(self) -> tuple[Fraction, ...]:
        return tuple(dict.fromkeys(rate for rate, _ in self._modes))

    @cached_property
    def lengths(self) -> tuple[int, ...]:
        return (self._symbols * max(order for _, order in self._modes),) * len(self.code_rates)

    def make_layers(self, backend: Backend) -> Mapping[str, Any]:
        from fmgsc_link._codes.ldpc.layers import PayloadErrors
        from fmgsc_link._codes.nr import layers
        from fmgsc_link._layers.coding import layers_of

        kinds = {
            "encoder": layers.TransportEncoder,
            "decoder": layers.TransportDecoder,
            "error_counter": PayloadErrors,
        }
        if self._scrambled:  # The encoder interleaves each code block itself.
            kinds |= {"interleaver": layers.Scrambler, "deinterleaver": layers.Descrambler}
        return {"interleaver": None, "deinterleaver": None, **layers_of(self, kinds, backend)}

    def _shapes(self, table: Array) -> Iterator[tuple[Array, _Shape]]:
        """The rows of a frame's table that are alike, and what they are."""
        edges = table[:, framing.EDGES :]
        orders, coded = (edges > 0).argmax(axis=1), edges[:, -1]
        if (edges[np.arange(len(edges)), orders] != coded).any():
            raise FmgscError("a transport block needs one order on all its subcarriers")
        kinds = np.c_[coded, orders, table[:, framing.RATE]]
        for kind in np.unique(kinds, axis=0):
            rate = self.code_rates[kind[2]]
            shape = _shape(int(kind[0]), int(kind[1]), rate, self._layers, self._counted)
            if shape.size > self.codeword_bits:
                raise FmgscError("an order and a code rate of the allocation are not among the MCS")
            yield np.flatnonzero((kinds == kind).all(axis=1)), shape

    def payloads(self, frame: Frame) -> Array:
        sizes = np.zeros(len(frame.codewords), int)
        for rows, shape in self._shapes(np.asarray(frame.codewords)):
            sizes[rows] = shape.size
        return sizes

    def redundancy(self, bits: Array, table: Array, transmission: int) -> Array:
        coded = empty((len(bits), self.lengths[0]), np.uint8)
        coded[:] = 0
        for rows, shape in self._shapes(table):
            coded[rows, : sum(shape.lengths)] = _encoded(
                bits[rows, : shape.size].copy(), shape, transmission
            )
        return coded

    def combine(self, llrs: Sequence[Array], table: Array) -> Array:
        decoded = np.zeros((len(table), self.codeword_bits), np.uint8)
        for rows, shape in self._shapes(table):
            some = [llr[rows, : sum(shape.lengths)] for llr in llrs]
            decoded[rows, : shape.size] = _decoded(some, shape, self.iterations)
        return decoded

    def posterior(self, llrs: Sequence[Array], table: Array, version: int) -> Array:
        soft = np.array(llrs[version])
        for rows, shape in self._shapes(table):
            some = [llr[rows, : sum(shape.lengths)] for llr in llrs]
            soft[rows, : sum(shape.lengths)] = _posterior(some, shape, self.iterations, version)
        return soft

    def extrinsic(self, llr: Array, frame: Frame) -> Array:
        return np.asarray(self.posterior([llr], frame.codewords, 0) - llr)

    def threshold_at(self, need: float, rate: Fraction, order: int, symbols: int) -> float:
        """By the normal approximation, n symbols carry log(1 + γ) − Q⁻¹(ε) √(V / n) nats each.

        V = 1 − (1 + γ)⁻² is the channel's dispersion; see Polyanskiy, Poor and Verdú, "Channel
        coding rate in the finite blocklength regime", 2010. The load is the block's true one: its
        rounded size and its CRCs make a short block carry several percent more than its nominal
        rate. Each code block of several may have only its share of the error rate ε.
        """

        def demand(symbols: int, layers: int, counted: Fraction) -> float:
            shape = _shape(symbols * order, order, rate, layers, counted)
            blocks = len(shape.lengths)
            if blocks * shape.block.bits > _HIGHEST_RATE * symbols * order:
                return math.inf
            dispersion = 1 - (1 + need) ** -2
            reserve = -ndtri(_USUAL_BLER / blocks) * math.sqrt(dispersion * blocks / symbols)
            return float(math.log(2) * blocks * shape.block.bits / symbols + reserve)

        growth = demand(symbols, self._layers, self._counted) / demand(_MEASURED, 1, Fraction(1))
        return float((1 + need) ** growth - 1)

    @property
    def colour_sensitivity(self) -> float:
        return LDPC_COLOUR_SENSITIVITY

    @property
    def burst_bits(self) -> float:
        return max(2 * math.sqrt(min(self.codeword_bits, MOST_BITS[1])), LARGE_EVENT_BITS + 1)
