"""Transport blocks of 5G NR: their size by TS 38.214, 5.1.3.2, and their coding by TS 38.212, 6.2.

The bits are not scrambled, which changes nothing for random data.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fmgsc_link._codes.ldpc.blocks import Block, decode_blocks, encode_blocks
from fmgsc_link._codes.ldpc.crc import CRC_16, CRC_24A, CRC_24B, LONG, SHORT, with_crc
from fmgsc_link._codes.ldpc.nr import MOST_BITS, base_graph, lifting_for
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import empty
from fmgsc_link._link import framing
from fmgsc_link._link.code import LARGE_EVENT_BITS, LDPC_COLOUR_SENSITIVITY, Code
from fmgsc_link._link.frame import Frame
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


def block_size(coded_bits: int, rate: Fraction) -> int:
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
def _shape(coded_bits: int, order: int, rate: Fraction, layers: int) -> _Shape:
    size = block_size(coded_bits, rate)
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


def _decoded(llrs: Sequence[Array], shape: _Shape, iterations: int) -> Array:
    rows = len(llrs[0])
    parts = []
    for length, some, span in shape.alike():
        levels = (llr[:, span].reshape(rows * some, -1, shape.order) for llr in llrs)
        straight = [x.swapaxes(1, 2).reshape(-1, length) for x in levels]
        bits = decode_blocks(straight, shape.block, iterations)
        parts.append(
            bits[:, : shape.block.bits - LONG * (len(shape.lengths) > 1)].reshape(rows, -1)
        )
    return np.concatenate(parts, axis=1)[:, : shape.size]


class TransportCode(Code):
    """Each stream is a transport block of at most so many `symbols`, in one of the `modes`."""

    fills_streams = True

    def __init__(
        self, modes: Sequence[Sequence[Any]], symbols: int, iterations: int = 25, layers: int = 1
    ) -> None:
        self._layers = layers
        self._modes = [(Fraction(rate), int(order)) for rate, order in modes]
        self._symbols = symbols
        self.iterations = iterations
        self.codeword_bits = max(block_size(symbols * order, rate) for rate, order in self._modes)

    def __repr__(self) -> str:
        return f"TransportCode({self.get_config()})"

    def get_config(self) -> dict[str, Any]:
        modes = [[str(rate), order] for rate, order in self._modes]
        sizes = {"symbols": self._symbols, "iterations": self.iterations}
        return {"modes": modes, **sizes} | ({"layers": self._layers} if self._layers > 1 else {})

    @cached_property
    def code_rates(self) -> tuple[Fraction, ...]:
        return tuple(dict.fromkeys(rate for rate, _ in self._modes))

    @cached_property
    def lengths(self) -> tuple[int, ...]:
        return (self._symbols * max(order for _, order in self._modes),) * len(self.code_rates)

    def make_layers(self, backend: Backend) -> Mapping[str, Any]:
        from fmgsc_link._codes.ldpc import layers

        kinds = {
            "encoder": layers.TransportEncoder,
            "decoder": layers.TransportDecoder,
            "error_counter": layers.PayloadErrors,
        }
        made = {name: kind(self, backend=backend, name=name) for name, kind in kinds.items()}
        return made | {"interleaver": None, "deinterleaver": None}

    def _shapes(self, table: Array) -> Iterator[tuple[Array, _Shape]]:
        """The rows of a frame's table that are alike, and what they are."""
        edges = table[:, framing.EDGES :]
        orders, coded = (edges > 0).argmax(axis=1), edges[:, -1]
        if (edges[np.arange(len(edges)), orders] != coded).any():
            raise FmgscError("a transport block needs one order on all its subcarriers")
        kinds = np.c_[coded, orders, table[:, framing.RATE]]
        for kind in np.unique(kinds, axis=0):
            shape = _shape(int(kind[0]), int(kind[1]), self.code_rates[kind[2]], self._layers)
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

    @property
    def colour_sensitivity(self) -> float:
        return LDPC_COLOUR_SENSITIVITY

    @property
    def burst_bits(self) -> float:
        return max(2 * math.sqrt(min(self.codeword_bits, MOST_BITS[1])), LARGE_EVENT_BITS + 1)
