"""LDPC codes: those of 5G NR, or any parity-check matrix."""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fmgsc_link._codes.ldpc.base_graphs import HIGHEST_RATE, LOWEST_RATE, lifting, nr_graph, repeats
from fmgsc_link._codes.ldpc.graph import Graph, Rows
from fmgsc_link._codes.ldpc.interleaving import BY_DEPTH
from fmgsc_link._codes.ldpc.matrices import MAX_COLUMNS
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link import framing
from fmgsc_link._link.code import LDPC_COLOUR_SENSITIVITY, Code, has_large_events
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.stages import Backend

_MOST_BITS_AT_LOW_RATES = 3824  # Longer codewords have base graph 1.
DEFAULT_RATES = ("1/3", "2/5", "1/2", "3/5", "2/3", "3/4", "5/6", "8/9")


class LdpcCode(Code):
    """The code of 5G NR (TS 38.212) at several rates, or that of your own matrix.

    Args:
        rates: Fractions from 30/1024 to 948/1024. By default, eight from 1/3 to 8/9.
        codeword_bits: Information bits, 12 to 8448; 1024 by default.
        iterations: The most that the layered decoder makes.
        checks: In place of the first two: for each row of a parity-check matrix, the columns of
            its ones, from 0.
        punctured: The columns of that matrix that are not sent.
        scrambled: Whether the interleaver scrambles, if a rate is so low that bits are repeated.

    >>> LdpcCode(["1/2", "5/6"], 1000).lengths
    (2000, 1200)
    >>> LdpcCode(checks=[[0, 1, 2, 4], [1, 2, 3, 5], [0, 1, 3, 6]]).code_rates
    (Fraction(4, 7),)
    """

    redundancy_versions = 4
    level_order = BY_DEPTH  # The order in which the interleaver fills the bit levels.

    def __init__(
        self,
        rates: Sequence[str] | None = None,
        codeword_bits: int | None = None,
        iterations: int = 25,
        *,
        checks: Sequence[Sequence[int]] | None = None,
        punctured: Sequence[int] = (),
        scrambled: bool = True,
    ) -> None:
        if not 1 <= iterations <= 1000:
            raise FmgscError(f"iterations must be 1 to 1000, not {iterations}")
        self.iterations = iterations
        self._scrambled = scrambled
        if checks is None and len(punctured):
            raise FmgscError("punctured columns need a matrix of your own")
        self._given = None if checks is None else _own_graph(checks)
        self._punctured = sorted(map(int, punctured))
        self.own_graph = self._given and self._given.without(self._punctured)
        if self.own_graph is None:
            self.codeword_bits = 1024 if codeword_bits is None else codeword_bits
            self._rates = parse_nr_rates(DEFAULT_RATES if rates is None else rates)
            for length in self.lengths:
                lifting(self.codeword_bits, length)
        elif rates is None and codeword_bits is None:
            self.codeword_bits = len(self.own_graph.information)
            self._rates = (Fraction(self.codeword_bits, self.own_graph.size - len(punctured)),)
        else:
            raise FmgscError("a parity-check matrix sets the rate and codeword_bits itself")

    def __repr__(self) -> str:
        if self.own_graph is not None:
            return f"LdpcCode(a matrix for {self.codeword_bits} bits in {self.lengths[0]})"
        return f"LdpcCode({list(map(str, self._rates))}, {self.codeword_bits}, {self.iterations})"

    @property
    def code_rates(self) -> tuple[Fraction, ...]:
        return self._rates

    @cached_property
    def lengths(self) -> tuple[int, ...]:
        return tuple(math.ceil(self.codeword_bits / rate) for rate in self._rates)

    def get_config(self) -> dict[str, Any]:
        if self._given is not None:
            starts, columns = self._given.checks
            checks = [row.tolist() for row in np.split(columns, starts[1:-1])]
            unsent = {"punctured": self._punctured} if self._punctured else {}
            return {"iterations": self.iterations, "checks": checks, **unsent}
        rates = [str(rate) for rate in self._rates]
        sizes = {"codeword_bits": self.codeword_bits, "iterations": self.iterations}
        return {"rates": rates, **sizes} | (
            {"scrambled": self._scrambled} if self.repeats_bits else {}
        )

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Code:
        # Recordings of format 3 and saved models of format 2 did not scramble.
        return cls(**{"scrambled": False} | config if "rates" in config else config)

    @property
    def scrambles(self) -> bool:
        return self._scrambled and self.repeats_bits

    @cached_property
    def repeats_bits(self) -> bool:
        """Whether any rate is so low that coded bits are sent twice."""
        return self.own_graph is None and any(repeats(self.codeword_bits, x) for x in self.lengths)

    def graph_at(self, rate_index: int) -> Graph:
        return self.own_graph or nr_graph(self.codeword_bits, self.lengths[rate_index])

    def redundancy(self, bits: Array, table: Array, transmission: int) -> Array | None:
        from fmgsc_link._codes.ldpc.blocks import encode_blocks

        if self.own_graph is not None:
            return None
        coded = np.zeros((len(bits), max(self.lengths)), np.uint8)
        for rows, length, block in self._by_length(table):
            coded[rows, :length] = encode_blocks(bits[rows], block, length, transmission)
        return coded

    def combine(self, llrs: Sequence[Array], table: Array) -> Array:
        from fmgsc_link._codes.ldpc.blocks import decode_blocks

        decoded = np.zeros((len(table), self.codeword_bits), np.uint8)
        for rows, length, block in self._by_length(table):
            decoded[rows] = decode_blocks([x[rows, :length] for x in llrs], block, self.iterations)
        return decoded

    def posterior(self, llrs: Sequence[Array], table: Array, version: int) -> Array:
        from fmgsc_link._codes.ldpc.blocks import decode_blocks

        soft = np.zeros_like(llrs[version])
        for rows, length, block in self._by_length(table):
            some = [x[rows, :length] for x in llrs]
            soft[rows, :length] = decode_blocks(some, block, self.iterations, version)
        return soft

    def outer_code(self, rows: Array, rates: Array, inverse: int) -> Array:
        """Apply a distribution matcher, or undo it. Without shaping, the rows stay as they are."""
        return rows

    def as_interleaved(self, table: Array) -> Array:
        """Rows of `frame.codewords`, as the interleaver is to take them."""
        return table

    def _by_length(self, table: Array) -> Iterator[tuple[Array, int, Any]]:
        """The rows at each rate, their length, and their `Block`."""
        from fmgsc_link._codes.ldpc.blocks import Block

        rates, size = table[:, framing.RATE], self.codeword_bits
        for rate in np.unique(rates):
            length = self.lengths[rate]
            yield np.flatnonzero(rates == rate), length, Block(lifting(size, length), size)

    def make_layers(self, backend: Backend) -> Mapping[str, Any]:
        from fmgsc_link._codes.ldpc import layers
        from fmgsc_link._layers.coding import layers_of

        kinds = {
            "encoder": layers.LdpcEncoder,
            "interleaver": layers.LevelInterleaver,
            "deinterleaver": layers.LevelDeinterleaver,
            "decoder": layers.LdpcDecoder,
        }
        return layers_of(self, kinds, backend)

    @property
    def needs_kernels(self) -> bool:
        """Whether a rate is lower than Sionna's encoder takes."""
        least = Fraction(1, 5 if self.codeword_bits <= _MOST_BITS_AT_LOW_RATES else 3)
        return self.repeats_bits or (self.own_graph is None and min(self.code_rates) < least)

    def extrinsic(self, llr: Array, frame: Frame) -> Array:
        from fmgsc_link._codes.ldpc.kernels import extrinsic

        if self.repeats_bits:
            added = self.posterior([llr], frame.codewords, 0) - llr
            return np.asarray(added * frame.is_data[:, None])
        return extrinsic(llr, frame, self)

    @property
    def colour_sensitivity(self) -> float:
        return LDPC_COLOUR_SENSITIVITY * has_large_events(self)

    @property
    def burst_bits(self) -> float:
        """A decoder that fails near its threshold leaves some 3 to 6% of the bits wrong."""
        return min(2 * math.sqrt(self.codeword_bits), self.codeword_bits / 2)


def parse_nr_rates(rates: Sequence[str]) -> tuple[Fraction, ...]:
    """Distinct rates within the standard's range, in the order given."""
    parsed = []
    for text in [rates] if isinstance(rates, str) else rates:
        try:
            above, _, below = str(text).replace(" ", "").partition("/")
            parsed.append(Fraction(above) / Fraction(below or 1))
        except (ValueError, ZeroDivisionError):
            raise FmgscError(f'{text!r} is not a rate such as "3/4"') from None
        if not LOWEST_RATE <= parsed[-1] <= HIGHEST_RATE:
            raise FmgscError(f"rate {text} is not between 30/1024 and 948/1024")
    if not 0 < len(set(parsed)) == len(parsed) <= 64:
        raise FmgscError("give 1 to 64 rates, and each only once")
    if min(np.diff(sorted(map(float, parsed))), default=1) < 1e-4:
        raise FmgscError("two of the rates are too close to be told apart")
    return tuple(parsed)


def _own_graph(checks: Sequence[Sequence[int]]) -> Graph:
    rows = [np.asarray(row) for row in checks if len(row)]
    whole = rows and all(row.ndim == 1 and row.dtype.kind in "iu" for row in rows)
    if not whole or not all(
        0 <= min(r) <= max(r) < MAX_COLUMNS and len({*r}) == len(r) for r in rows
    ):
        raise FmgscError(f"each check must list distinct columns from 0 to {MAX_COLUMNS - 1}")
    starts, columns = Rows.of(rows)
    if np.bincount(columns).max() > 250:
        raise FmgscError("a column is in more than 250 checks, so the matrix is not sparse")
    graph = Graph.of(csr_array((np.ones(len(columns), np.int8), columns, starts)))
    if not len(graph.information):
        raise FmgscError(
            f"its {len(rows)} checks leave none of the {graph.size} bits free; is it transposed?"
        )
    return graph
