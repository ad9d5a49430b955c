"""Convolutional codes with Viterbi decoding."""

from fractions import Fraction
from typing import Any, Self

from pydantic import ValidationInfo, field_validator

from fmgsc_link._codes.convolutional.code import ConvolutionalCode, parse_generators, parse_rates
from fmgsc_link._codes.convolutional.puncturing import differs_from_format_1
from fmgsc_link._codes.interleaver import INTERLEAVER, Pattern
from fmgsc_link._link.code import Code
from fmgsc_link.parts import CodeFamily, Setup, key
from fmgsc_link.parts._keys import CODEWORD_BITS, listed
from fmgsc_link.parts._registry import enter


class Convolutional(CodeFamily):
    generators: tuple[str, ...] = key(
        ("5", "7", "7"), "2 to 8 octal strings, as in MATLAB; constraint length 3 to 9."
    )
    rates: tuple[str, ...] | None = key(
        None, 'Rates to choose from: "1/m", "2/3", "3/4", "5/6". Default: the mother rate.'
    )
    codeword_bits: int = CODEWORD_BITS
    interleaver: Pattern = INTERLEAVER

    @field_validator("generators", mode="before")
    @classmethod
    def _generators(cls, value: Any) -> tuple[str, ...]:
        return parse_generators(listed(value))

    @field_validator("rates", mode="before")
    @classmethod
    def _rates(cls, value: Any, info: ValidationInfo) -> tuple[str, ...] | None:
        if "generators" not in info.data:
            return None
        return tuple(map(str, sorted(parse_rates(info.data["generators"], listed(value)))))

    def code(self, setup: Setup) -> Code:
        return ConvolutionalCode(self.generators, self.rates, self.codeword_bits)

    def at_rate(self, rate: Fraction) -> Self:
        return self.model_copy(update={"rates": (str(rate),)})

    def describe(self, setup: Setup, rate: Fraction) -> dict[str, Any]:
        described = self.model_dump(mode="json", exclude={"rates"})
        return described | self.at_rate(rate).revisions(setup)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        changed = any(differs_from_format_1(self.generators, Fraction(r)) for r in self.rates or ())
        return {"puncturing": "spectrum"} if changed else {}


enter("code", "convolutional", Convolutional)
