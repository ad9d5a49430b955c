"""LDPC codes with layered decoding."""

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, Self, cast

import numpy as np
from pydantic import field_validator

from fmgsc_link._codes.ldpc import pruning, shaping
from fmgsc_link._codes.ldpc.base_graphs import CODEWORD_SIZES
from fmgsc_link._codes.ldpc.code import DEFAULT_RATES, LdpcCode, parse_nr_rates
from fmgsc_link._codes.ldpc.matrices import MAX_COLUMNS, MAX_MATRIX_BYTES, read_matrix
from fmgsc_link._codes.ldpc.shaping import ShapedCode
from fmgsc_link._common import FmgscError, short_hash
from fmgsc_link._files.formats import opened
from fmgsc_link._link.code import Code
from fmgsc_link.parts import CodeFamily, Setup, key
from fmgsc_link.parts._keys import CODEWORD_BITS, listed
from fmgsc_link.parts._mcs import mcs_of
from fmgsc_link.parts._part import Remarks, kernels_only
from fmgsc_link.parts._registry import enter

_LOW_RATE = 0.15  # A matrix with more rows than columns that leaves less is probably transposed.


def plain_modes(most: int) -> list[tuple[Fraction, int]]:
    """The modes that shaping leaves as they are, which lie below and above its own."""
    modes = pruning.contenders(parse_nr_rates(DEFAULT_RATES), max(most, 12))
    return [
        (rate, b)
        for rate, b in modes
        if b <= most and not min(shaping.LOADS) - 1 <= b <= max(shaping.LOADS) + 1
    ]


def shaped_modes(
    rates: tuple[str, ...] | None, setup: Setup
) -> tuple[tuple[str, ...], tuple[tuple[int, float], ...]]:
    """The rates that stay plain, and the order and the load of each shaped mode."""
    if order := setup.get("adaptation.bits_per_symbol"):
        if order not in shaping.ORDERS or len(rates or ()) != 1:
            raise FmgscError("shaping needs one rate, and 4, 6, 8 or 10 bits a symbol")
        return (), tuple((order, float(order * Fraction(x))) for x in rates or ())
    most = setup["adaptation.max_bits_per_symbol"]
    if rates and setup.rule.calibrated:
        raise FmgscError("cannot be chosen with shaping, which has its own modes")
    if rates:  # Calibration asks for one mode, at its highest order.
        load = float(most * Fraction(rates[0]))
        return ((), ((most, load),)) if most in shaping.LOADS else (rates, ())
    plain = tuple(dict.fromkeys(str(rate) for rate, _ in plain_modes(most)))
    return plain, tuple((b, x) for b, some in shaping.LOADS.items() for x in some if b <= most)


@lru_cache(maxsize=16)
def file_code(data: bytes, ending: str, keys: "Ldpc") -> LdpcCode:
    matrix, punctured = read_matrix(data, ending, keys.variable, keys.lifting)
    matrix = matrix.T.tocsr() if keys.transposed else matrix
    checks = [np.sort(row).tolist() for row in np.split(matrix.indices, matrix.indptr[1:-1])]
    spans = [range(first - 1, last) for first, last in keys.punctured or ()]
    is_tall = matrix.shape[0] > matrix.shape[1] and keys.transposed is None
    try:
        if len(unchecked := np.setdiff1d(np.arange(matrix.shape[1]), matrix.indices)):
            raise FmgscError(f"column {unchecked[0] + 1} is in no check")
        unsent = [column for span in spans for column in span] or punctured
        code = LdpcCode(iterations=keys.iterations, checks=checks, punctured=unsent)
        if is_tall and code.code_rates[0] < _LOW_RATE:
            sizes = f"{code.codeword_bits} of the {matrix.shape[1]} bits"
            raise FmgscError(f"its {matrix.shape[0]} checks leave {sizes} free; is it transposed?")
    except FmgscError as error:
        remedy = " Set code.transposed to true or false" * (is_tall and str(error).endswith("?"))
        raise FmgscError(f"{error}{remedy}") from None
    return code


@lru_cache(maxsize=64)
def _nr_code(rates: tuple[str, ...] | None, codeword_bits: int, iterations: int) -> LdpcCode:
    return LdpcCode(rates, codeword_bits, iterations)


_shaped_code = lru_cache(maxsize=64)(ShapedCode)


ITERATIONS = key(25, "The most iterations of the layered decoder.", 1, 1000)
_MATRIX_KEYS = ("variable", "lifting", "transposed", "punctured")


class Ldpc(CodeFamily):
    rates: tuple[str, ...] | None = key(
        None, "Rates to choose from, 30/1024 to 948/1024. Default: eight, from 1/3 to 8/9."
    )
    codeword_bits: int = CODEWORD_BITS
    path: str | None = key(
        None, "A file with your own parity-check matrix, in place of 5G NR's.", counts=False
    )
    variable: str | None = key(None, "Its array. Default: the only one, or `H`.", counts=False)
    lifting: int | None = key(
        None,
        "Z, if it is a quasi-cyclic base matrix that does not say so.",
        1,
        MAX_COLUMNS,
        counts=False,
    )
    transposed: bool | None = key(None, "Whether the file's rows are the bits.", counts=False)
    punctured: tuple[Any, ...] | None = key(
        None, 'Columns that are not sent, from 1, as in `[1, "2049-2560"]`.', counts=False
    )
    iterations: int = ITERATIONS

    @field_validator("rates", mode="before")
    @classmethod
    def _rates(cls, value: Any) -> tuple[str, ...]:
        return tuple(map(str, sorted(parse_nr_rates(listed(value)))))

    @field_validator("punctured", mode="before")
    @classmethod
    def _spans(cls, value: Any) -> tuple[tuple[int, int], ...]:
        spans = []
        for entry in listed([value] if isinstance(value, str | int) else value):
            ends = re.fullmatch(r"(\d{1,9})(?: *[-:] *(\d{1,9}))?", str(entry))
            if not ends or not 1 <= int(ends[1]) <= int(ends[2] or ends[1]) <= MAX_COLUMNS:
                raise ValueError(
                    f'must list columns from 1, or ranges such as "5-8", not {entry!r:.40}'
                )
            spans.append((int(ends[1]), int(ends[2] or ends[1])))
        if sum(last - first + 1 for first, last in spans) > MAX_COLUMNS:
            raise ValueError("lists a column twice")
        return tuple(spans)

    def idle(self, setup: Setup) -> Remarks:
        return ((f"code.{name}", "code.path") for name in _MATRIX_KEYS if self.path is None)

    def code(self, setup: Setup) -> Code:
        if setup.get("modulation.shaping") and self.path is None:
            return _shaped_code(
                *shaped_modes(self.rates, setup), self.codeword_bits, self.iterations
            )
        if self.path is None:
            rates = (str(mcs[0]),) if (mcs := mcs_of(setup)) else self.rates
            return _nr_code(rates, self.codeword_bits, self.iterations)
        with opened(setup.folder, self.path, MAX_MATRIX_BYTES) as (data, ending):
            return file_code(data, ending, self)

    def readings(self, setup: Setup) -> Remarks:
        if self.path:
            rows, columns = cast(LdpcCode, setup.code).graph_at(0).matrix().shape
            yield "code.path", f"{self.path} is read as {rows} parity checks on {columns} bits"

    def faults(self, setup: Setup) -> Remarks:
        if setup.get("modulation.shaping") and self.codeword_bits < shaping.LEAST_CODEWORD_BITS:
            yield "code.codeword_bits", f"shaping needs at least {shaping.LEAST_CODEWORD_BITS}"
        is_adaptive = setup.get("modulation.shaping") and setup.rule.calibrated
        if is_adaptive and setup["adaptation.max_bits_per_symbol"] < min(shaping.LOADS):
            yield "adaptation.max_bits_per_symbol", f"shaping needs at least {min(shaping.LOADS)}"
        for name in sorted({"rates", "codeword_bits"} & self.model_fields_set) if self.path else ():
            yield f"code.{name}", "cannot be combined with code.path, whose matrix sets it"
        try:
            if cast(LdpcCode, self.code(setup)).needs_kernels:
                yield from kernels_only(setup, "code.rates")
        except FmgscError as error:
            cause = "rates" if self.codeword_bits in CODEWORD_SIZES else "codeword_bits"
            yield "code.path" if self.path else f"code.{cause}", str(error)

    def at_rate(self, rate: Fraction) -> Self:
        return self if self.path else self.model_copy(update={"rates": (str(rate),)})

    def describe(self, setup: Setup, rate: Fraction) -> dict[str, Any]:
        sizes = {"codeword_bits": setup.code.codeword_bits, "iterations": self.iterations}
        if (
            isinstance(code := setup.code, ShapedCode)
            and code.modes[code.code_rates.index(rate)].order
        ):
            return {"code": "shaped LDPC", **sizes}
        return {"code": "LDPC", **sizes, **self._matrix_digest(setup)}

    def revisions(self, setup: Setup) -> dict[str, Any]:
        mode = mcs_of(setup)
        mcs = {"mcs": str(mode[0])} if mode and setup.waveform.spreads else {}
        scrambling = {"scrambled": True} if cast(LdpcCode, setup.code).scrambles else {}
        return self._matrix_digest(setup) | mcs | scrambling

    def _matrix_digest(self, setup: Setup) -> dict[str, Any]:
        if self.path is None:
            return {}
        graph = cast(LdpcCode, setup.code).graph_at(0)
        content = b"".join(x.tobytes() for x in graph.checks)
        unsent = {"unsent": graph.first_sent} if graph.first_sent else {}
        return {"matrix": short_hash(content), **unsent}

    def contenders(self, setup: Setup) -> Sequence[tuple[Fraction, int]]:
        code, most = setup.code, setup["adaptation.max_bits_per_symbol"]
        if isinstance(code, ShapedCode):
            pairs = zip(code.code_rates, code.modes, strict=True)
            plain = [mode for mode in plain_modes(most) if mode[0] in code.code_rates]
            return plain + [(rate, mode.order) for rate, mode in pairs if mode.order]
        if not all(map(setup.constellation.is_qam_at, range(2, most + 1, 2))):
            return super().contenders(setup)  # QAM's capacities say nothing of other points.
        return pruning.contenders(code.code_rates, most, not setup.constellation.is_qam)


enter("code", "ldpc", Ldpc)
