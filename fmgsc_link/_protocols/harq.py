"""Hybrid ARQ: a wrong codeword is sent again, and the receiver combines all that it got of it.

A code that has a `redundancy` sends other coded bits each time. Any other sends the same, and their
LLRs are added; see Chase, "Code combining", IEEE Trans. Communications, 1985. A retransmission has
the first one's allocation. Whether a codeword is right is known without error.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link import framing
from fmgsc_link._link.code import wrong_bits
from fmgsc_link._link.stages import FINAL, touches
from fmgsc_link.parts import Delivery, Draws, Retransmission, Setup, key
from fmgsc_link.parts._part import NEEDS_AGEING, Remarks, kernels_only
from fmgsc_link.parts._registry import enter

_PURPOSE = 16  # Transmission k has the noise of this purpose plus k.
_CALL_SYMBOLS = 1 << 16  # Sending so many symbols takes about as long as one more call of the link.


class Harq(Retransmission):
    transmissions: int = key(1, "The most of one codeword, the first included.", 1, 32)
    combining: Literal["incremental", "chase"] | None = key(
        None,
        "Versions 0, 2, 3, 1, as 5G NR's LDPC has by default; or the same bits again.",
    )

    def is_on(self, setup: Setup) -> bool:
        return self.transmissions > 1

    def _is_incremental(self, setup: Setup) -> bool:
        nothing = np.zeros((0, setup.code.codeword_bits), np.uint8)
        table = np.zeros((0, framing.CODEWORD_FIELDS), np.int32)
        return self.combining != "chase" and setup.code.redundancy(nothing, table, 1) is not None

    def idle(self, setup: Setup) -> Remarks:
        for name in () if self.is_on(setup) else ("delay_ms", "combining"):
            yield f"harq.{name}", "harq.transmissions above 1"

    def faults(self, setup: Setup) -> Remarks:
        yield from kernels_only(setup, "harq.transmissions")
        yield from super().faults(setup)
        if setup.constellation._has_priors:
            yield "harq.transmissions", "with shaping, the sum of LLRs cannot count the priors once"
        if not self._is_incremental(setup):
            if self.combining == "incremental":
                yield "harq.combining", "this code cannot send other bits in a retransmission"
        elif setup.equalizer.iterates and setup["receiver.equalizer"] != "dfe":
            yield "harq.combining", 'with feedback from the decoder, it needs "chase"'
        elif any(touches(place, ["encoder", "decoder"]) for place in setup.own_layers):
            yield (
                "harq.combining",
                'with your own layers at the encoder or decoder, it needs "chase"',
            )

    def cautions(self, setup: Setup) -> Remarks:
        if "link" not in setup["measure"]:
            yield "harq.transmissions", f"no effect with measure = {', '.join(setup['measure'])}"
        is_expected = "harq.delay_ms" in setup.given or setup.channel.is_stale
        if is_expected and self.delay_ms and setup.never_ages:
            yield "harq.delay_ms", f"a retransmission meets the same channel; {NEEDS_AGEING}"

    def signals(self, draws: Draws) -> list[str]:
        if not {"coded", "deinterleaved"} <= {*draws.signals}:
            raise FmgscError("harq.transmissions: needs the coded bits and their LLRs as signals")
        return ["bits", "coded", f"{FINAL * self._is_incremental(draws.setup)}deinterleaved"]

    def retransmit(self, draws: Draws, span: slice, first: Mapping[str, Any]) -> Delivery:
        setup = draws.setup
        code = setup.code
        frame = first["frame"]
        name = self.signals(draws)[-1]
        is_incremental = self._is_incremental(setup)
        is_wrong = (first["bit_errors"] > 0) & frame.is_data
        again = np.zeros(len(is_wrong), int)
        llrs = [np.array(first[name])]  # One sum for each redundancy version.
        versions = (code.redundancy_versions or self.transmissions) if is_incremental else 1
        for count in range(1, self.transmissions):
            if not len(rows := np.flatnonzero(is_wrong)):
                break
            again[rows] += 1
            coded = np.array(first["coded"])
            if is_incremental:
                coded[rows] = code.redundancy(first["bits"][rows], frame.codewords[rows], count)
            llrs += [np.zeros_like(first[name])] if count < versions else []
            for start, stop in _runs(
                frame.draw[rows], _CALL_SYMBOLS // (setup.blocks * len(setup.band))
            ):
                some = slice(*np.searchsorted(frame.draw, [start, stop]))
                later = draws.later(
                    slice(span.start + start, span.start + stop), count * self.delay_ms
                )
                ((_, signals),) = later.send(
                    setup.blocks, [name], _PURPOSE + count, {"coded": coded[some]}
                )
                llrs[count % versions][some] += signals[name]
                if not is_incremental:
                    given = {name: llrs[0][some], "bits": first["bits"][some]}
                    ((_, signals),) = later.send(setup.blocks, ["bit_errors"], given=given)
                    is_wrong[some] &= signals["bit_errors"] > 0
            if is_incremental:
                decoded = code.combine([x[rows] for x in llrs], frame.codewords[rows])
                is_wrong[rows] = (
                    wrong_bits(first["bits"][rows], decoded, code.payloads(frame)[rows]) > 0
                )
        return Delivery(is_wrong, again)


def _runs(numbers: Array, gap: int) -> Iterator[tuple[int, int]]:
    """Ranges that hold these rising numbers, and skip any stretch over `gap` without one."""
    for some in np.split(numbers, np.flatnonzero(np.diff(numbers) > gap + 1) + 1):
        yield int(some[0]), int(some[-1]) + 1


enter("protocol", "harq", Harq)
