"""LDPC codes with layered decoding."""

import hashlib
import re
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, Self, cast

from pydantic import field_validator

from fmgsc_link._codes.ldpc import pruning, shaping
from fmgsc_link._codes.ldpc.code import LdpcCode, graph_of, parse_nr_rates
from fmgsc_link._codes.ldpc.from_file import file_code
from fmgsc_link._codes.ldpc.matrices import MAX_COLUMNS, MAX_MATRIX_BYTES
from fmgsc_link._codes.ldpc.nr import CODEWORD_SIZES
from fmgsc_link._codes.ldpc.nr_keys import ITERATIONS, Nr
from fmgsc_link._codes.ldpc.shaped_modes import plain_modes, shaped_modes
from fmgsc_link._codes.ldpc.shaping import ShapedCode
from fmgsc_link._common import FmgscError
from fmgsc_link._link.code import Code
from fmgsc_link._text import read_bytes
from fmgsc_link.parts import CodeFamily, Setup, key
from fmgsc_link.parts._keys import CODEWORD_BITS, listed
from fmgsc_link.parts._part import Remarks, kernels_only
from fmgsc_link.parts._registry import enter


@lru_cache(maxsize=64)
def _nr_code(rates: tuple[str, ...] | None, codeword_bits: int, iterations: int) -> LdpcCode:
    return LdpcCode(rates, codeword_bits, iterations)


_shaped_code = lru_cache(maxsize=64)(ShapedCode)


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
            rates = (str(setup._mcs[0]),) if setup._mcs else self.rates
            return _nr_code(rates, self.codeword_bits, self.iterations)
        path = setup.folder / self.path.replace("\\", "/")
        return file_code(path, self, hashlib.sha256(read_bytes(path, MAX_MATRIX_BYTES)).digest())

    def faults(self, setup: Setup) -> Remarks:
        if setup.get("modulation.shaping") and self.codeword_bits < shaping.LEAST_CODEWORD_BITS:
            yield "code.codeword_bits", f"shaping needs at least {shaping.LEAST_CODEWORD_BITS}"
        is_adaptive = setup.get("modulation.shaping") and setup.rule.calibrated
        if is_adaptive and setup["adaptation.max_bits_per_symbol"] < min(shaping.LOADS):
            yield "adaptation.max_bits_per_symbol", f"shaping needs at least {min(shaping.LOADS)}"
        for name in sorted({"rates", "codeword_bits"} & self.model_fields_set) if self.path else ():
            yield f"code.{name}", "cannot be combined with code.path, whose matrix sets it"
        try:
            if cast(LdpcCode, self.code(setup))._needs_kernels:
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
            and code._modes[code._rates.index(rate)].order
        ):
            return {"code": "shaped LDPC", **sizes}
        return {"code": "LDPC", **sizes, **self._matrix_digest(setup)}

    def revisions(self, setup: Setup) -> dict[str, Any]:
        mcs = {"mcs": str(setup._mcs[0])} if setup._mcs and setup.waveform.spreads else {}
        scrambling = {"scrambled": True} if cast(LdpcCode, setup.code)._scrambles else {}
        return self._matrix_digest(setup) | mcs | scrambling

    def _matrix_digest(self, setup: Setup) -> dict[str, Any]:
        if self.path is None:
            return {}
        graph = graph_of(cast(LdpcCode, setup.code), 0)
        content = b"".join(x.tobytes() for x in graph.checks)
        unsent = {"unsent": graph.first_sent} if graph.first_sent else {}
        return {"matrix": hashlib.sha256(content).hexdigest()[:24], **unsent}

    def contenders(self, setup: Setup) -> Sequence[tuple[Fraction, int]]:
        code, most = setup.code, setup["adaptation.max_bits_per_symbol"]
        if isinstance(code, ShapedCode):
            pairs = zip(code.code_rates, code._modes, strict=True)
            plain = [mode for mode in plain_modes(most) if mode[0] in code.code_rates]
            return plain + [(rate, mode.order) for rate, mode in pairs if mode.order]
        if not all(map(setup.constellation._is_qam_at, range(2, most + 1, 2))):
            return super().contenders(setup)  # QAM's capacities say nothing of other points.
        return pruning.contenders(code.code_rates, most, not setup.constellation._is_qam)


enter("code", "ldpc", Ldpc)
enter("code", "nr", Nr)
