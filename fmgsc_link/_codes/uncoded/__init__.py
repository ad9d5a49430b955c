"""No code: hard decisions on the demapper's output."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from fmgsc_link._link.code import Code, check_codeword_bits
from fmgsc_link._link.stages import Backend
from fmgsc_link.parts import CodeFamily, Setup
from fmgsc_link.parts._keys import CODEWORD_BITS
from fmgsc_link.parts._registry import enter


@dataclass(frozen=True)
class Uncoded(Code):
    """No code. Bits are still counted in words of `codeword_bits`, which gives BLER a meaning."""

    codeword_bits: int = 1024

    def __post_init__(self) -> None:
        check_codeword_bits(self.codeword_bits)

    @property
    def code_rates(self) -> tuple[Fraction, ...]:
        return (Fraction(1),)

    @property
    def lengths(self) -> tuple[int, ...]:
        return (self.codeword_bits,)

    def get_config(self) -> dict[str, Any]:
        return {"codeword_bits": self.codeword_bits}

    def make_layers(self, backend: Backend) -> Mapping[str, Any]:
        from fmgsc_link._codes.uncoded.layers import HardDecision

        absent = dict.fromkeys(["encoder", "interleaver", "deinterleaver"])
        return absent | {"decoder": HardDecision(backend=backend, name="decoder")}

    @property
    def burst_bits(self) -> float:
        return 1


class NoCode(CodeFamily):
    codeword_bits: int = CODEWORD_BITS

    def code(self, setup: Setup) -> Code:
        return Uncoded(self.codeword_bits)

    def describe(self, setup: Setup, rate: Fraction) -> dict[str, Any]:
        return {"generators": None, "codeword_bits": self.codeword_bits, "interleaver": None}


enter("code", "none", NoCode)
