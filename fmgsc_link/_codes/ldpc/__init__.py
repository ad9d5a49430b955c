"""LDPC codes with layered decoding."""

import hashlib
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any, Self, cast

from pydantic import field_validator

from fmgsc_link._codes.ldpc import pruning
from fmgsc_link._codes.ldpc.alist import MAX_ALIST_BYTES, read_alist
from fmgsc_link._codes.ldpc.code import LdpcCode, graph_of, parse_nr_rates
from fmgsc_link._codes.ldpc.nr import CODEWORD_SIZES
from fmgsc_link._common import FmgscError
from fmgsc_link._link.code import Code
from fmgsc_link._text import read_bytes
from fmgsc_link.parts import CodeFamily, Setup, key
from fmgsc_link.parts._keys import CODEWORD_BITS, listed
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter


@lru_cache(maxsize=64)
def _nr_code(rates: tuple[str, ...] | None, codeword_bits: int, iterations: int) -> LdpcCode:
    return LdpcCode(rates, codeword_bits, iterations)


@lru_cache(maxsize=16)
def _file_code(path: Path, iterations: int, _: bytes) -> LdpcCode:
    checks = read_alist(path)
    try:
        return LdpcCode(iterations=iterations, checks=checks)
    except FmgscError as error:
        raise FmgscError(f"{path}: {error}") from None


class Ldpc(CodeFamily):
    rates: tuple[str, ...] | None = key(
        None, "Rates to choose from, 1/5 to 11/12. Default: eight, from 1/3 to 8/9."
    )
    codeword_bits: int = CODEWORD_BITS
    path: str | None = key(
        None, "Your own parity-check matrix as an alist file, in place of 5G NR's.", counts=False
    )
    iterations: int = key(25, "The most iterations of the layered decoder.", 1, 1000)

    @field_validator("rates", mode="before")
    @classmethod
    def _rates(cls, value: Any) -> tuple[str, ...]:
        return tuple(map(str, sorted(parse_nr_rates(listed(value)))))

    def code(self, setup: Setup) -> Code:
        if self.path is None:
            return _nr_code(self.rates, self.codeword_bits, self.iterations)
        path = setup.folder / self.path.replace("\\", "/")
        return _file_code(
            path, self.iterations, hashlib.sha256(read_bytes(path, MAX_ALIST_BYTES)).digest()
        )

    def faults(self, setup: Setup) -> Remarks:
        for name in sorted({"rates", "codeword_bits"} & self.model_fields_set) if self.path else ():
            yield f"code.{name}", "cannot be combined with code.path, whose matrix sets it"
        try:
            self.code(setup)
        except FmgscError as error:
            cause = "rates" if self.codeword_bits in CODEWORD_SIZES else "codeword_bits"
            yield "code.path" if self.path else f"code.{cause}", str(error)

    def at_rate(self, rate: Fraction) -> Self:
        return self if self.path else self.model_copy(update={"rates": (str(rate),)})

    def describe(self, setup: Setup, rate: Fraction) -> dict[str, Any]:
        sizes = {"codeword_bits": setup.code.codeword_bits, "iterations": self.iterations}
        return {"code": "LDPC", **sizes, **self.revisions(setup)}

    def revisions(self, setup: Setup) -> dict[str, Any]:
        if self.path is None:
            return {}
        starts, columns = graph_of(cast(LdpcCode, setup.code), 0).checks
        return {"matrix": hashlib.sha256(starts.tobytes() + columns.tobytes()).hexdigest()[:24]}

    def contenders(self, setup: Setup) -> Sequence[tuple[Fraction, int]]:
        return pruning.contenders(setup.code.code_rates, setup["adaptation.max_bits_per_symbol"])


enter("code", "ldpc", Ldpc)
