"""A parity-check matrix in the forms that the encoder and the decoder need."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import plain

MAX_ENCODER_ONES = 30_000_000


class Rows(NamedTuple):
    """A sparse binary matrix: row i has its ones in `columns[starts[i] : starts[i + 1]]`."""

    starts: Array
    columns: Array

    @classmethod
    def of(cls, rows: Sequence[Array]) -> Self:
        starts = np.cumsum([0, *map(len, rows)])
        return cls(plain(starts, np.int32), plain(np.concatenate(rows), np.int32))


class Graph(NamedTuple):
    """A code at one rate.

    Attributes:
        size: The number of variables, which are the matrix's columns.
        checks: The matrix.
        equations: Rows that span the same checks. Solved in turn, each gives its last variable.
        information: The variables that hold the information bits.
        first_sent: The first variable that is sent; the next follow in order.
    """

    size: int
    checks: Rows
    equations: Rows
    information: Array
    first_sent: int

    @classmethod
    def of(cls, matrix: csr_array, first_sent: int = 0) -> Self:
        """Rows that depend on others are checked all the same, and cost no information bit."""
        matrix.sort_indices()
        checks = [row for row in np.split(matrix.indices, matrix.indptr[1:-1]) if len(row)]
        size = matrix.shape[1]
        solved = _echelon(checks)
        equations = Rows.of([solved[last] for last in sorted(solved)])
        information = plain(np.setdiff1d(np.arange(size), list(solved)), np.int32)
        return cls(size, Rows.of(checks), equations, information, first_sent)

    def without(self, punctured: Sequence[int]) -> "Graph":
        """The same code with these variables not sent. They are renumbered to come first."""
        if not punctured:
            return self
        if (
            len({*punctured}) < len(punctured)
            or not 0 <= min(punctured) <= max(punctured) < self.size
        ):
            raise FmgscError(f"the punctured columns must be distinct ones of its {self.size}")
        if self.size - len(punctured) < len(self.information):
            raise FmgscError("so many columns are punctured that the rate would be over 1")
        order = np.argsort(~np.isin(np.arange(self.size), punctured), kind="stable")
        number = plain(np.argsort(order), np.int32)
        checks, equations = (
            x._replace(columns=number[x.columns]) for x in (self.checks, self.equations)
        )
        return Graph(self.size, checks, equations, number[self.information], len(punctured))

    def matrix(self) -> csr_array:
        """The checks as a SciPy matrix."""
        starts, columns = self.checks
        return csr_array((np.ones(len(columns)), columns, starts), (len(starts) - 1, self.size))


def _echelon(rows: list[Array]) -> dict[int, Array]:
    """Gaussian elimination from the last column, only until no two rows end in the same one.

    The parity part of most standard codes is nearly triangular, so their rows stay sparse.
    """
    solved = dict[int, Array]()
    words = dict[int, int]()
    ones = 0
    for row in rows:
        last = int(row[-1])
        if last in solved:
            word = _as_word(row)
            while last in solved:
                if last not in words:
                    words[last] = _as_word(solved[last])
                word ^= words[last]
                last = word.bit_length() - 1
            if not word:
                continue
            packed = np.frombuffer(word.to_bytes(last // 8 + 1, "little"), np.uint8)
            row = np.flatnonzero(np.unpackbits(packed, bitorder="little"))
        solved[last], ones = row, ones + len(row)
        if ones > MAX_ENCODER_ONES:
            raise FmgscError(
                f"its encoder would take more than {MAX_ENCODER_ONES:,} operations a "
                "codeword; put the parity bits last, in an order that makes their part "
                "nearly triangular"
            )
    return solved


def _as_word(row: Array) -> int:
    return sum(1 << column for column in row.tolist())
