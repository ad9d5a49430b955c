"""A user's `Code` as the code of a scheme."""

from fractions import Fraction
from numbers import Integral
from typing import Any, cast

from fmgsc_link._codes.interleaver import INTERLEAVER, Pattern
from fmgsc_link._link.code import Code, has_large_events
from fmgsc_link.parts import CodeFamily, Setup
from fmgsc_link.parts._part import Adapter, Remarks
from fmgsc_link.parts._registry import adapts


@adapts("code")
class OwnCode(Adapter, CodeFamily):
    interleaver: Pattern = INTERLEAVER

    @classmethod
    def accepts(cls, thing: Any) -> bool:
        return isinstance(thing, Code)

    def code(self, setup: Setup) -> Code:
        return cast(Code, self.given.thing)

    def faults(self, setup: Setup) -> Remarks:
        code = self.code(setup)
        role = self.given.role
        bits = getattr(code, "codeword_bits", 0)
        rates = code.code_rates
        lengths = code.lengths
        if not all(isinstance(n, Integral) and 1 <= int(n) <= 1 << 20 for n in (bits, *lengths)):
            yield "code", f"{role} needs codeword_bits and lengths that are whole numbers from 1"
        elif not 0 < len(set(rates)) == len(rates) == len(lengths):
            yield "code", f"{role} needs distinct code_rates, and one of its lengths for each"
        elif not all(isinstance(r, Fraction) and 0 < r <= 1 for r in rates):
            yield "code", f"{role} needs code_rates that are fractions.Fraction above 0, up to 1"
        elif any(n * r < bits - 1 for n, r in zip(lengths, rates, strict=True)):
            yield "code", f"{role} has lengths that are too short for its code_rates"

    def cautions(self, setup: Setup) -> Remarks:
        code = self.code(setup)
        is_silent = type(code).colour_sensitivity is Code.colour_sensitivity
        if (
            setup.rule.calibrated
            and setup.waveform.spreads
            and has_large_events(code)
            and is_silent
        ):
            yield (
                "code",
                f"{self.given.role} is loaded by its thresholds on a flat channel. If it decodes "
                "iteratively, it needs more behind an equaliser: define its colour_sensitivity",
            )

    def describe(self, setup: Setup, rate: Fraction) -> dict[str, Any]:
        return super().describe(setup, rate) | {"codeword_bits": int(setup.code.codeword_bits)}
