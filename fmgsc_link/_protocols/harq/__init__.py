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
from fmgsc_link._link.constellation import ONLY_NOISE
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
        if not self._is_incremental(setup):
            if self.combining == "incremental":
                yield "harq.combining", "this code cannot send other bits in a retransmission"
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

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._protocols.harq.layers import CombiningDecoder, RedundancyEncoder

        if not self._is_incremental(setup):
            return {}
        encoder, decoder = RedundancyEncoder(setup.code), CombiningDecoder(setup.code)
        return {"new:_redundancy": encoder, "new:_combined_errors": decoder}

    def signals(self, draws: Draws) -> list[str]:
        if not {"coded", "deinterleaved"} <= {*draws.signals}:
            raise FmgscError("harq.transmissions: needs the coded bits and their LLRs as signals")
        return ["coded", f"{FINAL * self._is_incremental(draws.setup)}deinterleaved"]

    def retransmit(self, draws: Draws, span: slice, first: Mapping[str, Any]) -> Delivery:
        setup, frame = draws.setup, first["frame"]
        is_incremental = self._is_incremental(setup)
        is_wrong = (first["bit_errors"] > 0) & frame.is_data
        again = np.zeros(len(is_wrong), np.int32)
        versions = (setup.code.redundancy_versions or self.transmissions) if is_incremental else 1
        llr = first[self.signals(draws)[-1]]
        buffer = np.zeros((len(llr), min(versions, self.transmissions), llr.shape[1]), np.float32)
        buffer[:, 0] = llr
        gap = _CALL_SYMBOLS // (setup.blocks * len(setup.band))
        for count in range(1, self.transmissions):
            again += is_wrong
            for start, stop in _runs(frame.draw[is_wrong], gap) if is_wrong.any() else ():
                rows = slice(*np.searchsorted(frame.draw, [start, stop]))
                some = slice(span.start + start, span.start + stop)
                given = {name: first[name][rows] for name in ("bits", "coded")}
                given["transmission"] = again[rows] * is_wrong[rows]
                given["soft_buffer"] = buffer[rows, : count + 1]
                resend = _send_redundancy if is_incremental else _send_again
                is_wrong[rows] &= resend(draws.later(some, count * self.delay_ms), given, count) > 0
        return Delivery(is_wrong, again)


def _sent(
    draws: Draws, names: list[str], given: Mapping[str, Array], count: int = 0
) -> list[Array]:
    """The link's signals in the transmission of this number."""
    ((_, signals),) = draws.send(draws.setup.blocks, names, _PURPOSE + count, given)
    return [signals[name] for name in names]


def _send_redundancy(draws: Draws, given: dict[str, Array], count: int) -> Array:
    """Send the next version, and add its LLRs to the soft buffer. Returns each row's wrong bits."""
    (coded,) = _sent(draws, ["_redundancy"], given)
    names = [f"{FINAL}deinterleaved", "_combined_errors"]
    llr, errors = _sent(draws, names, given | {"coded": coded}, count)
    given["soft_buffer"][:, count % given["soft_buffer"].shape[1]] += llr
    return errors


def _send_again(draws: Draws, given: dict[str, Array], count: int) -> Array:
    """The same for Chase combining. The priors of shaping are in all LLRs, but must count once."""
    total = given["soft_buffer"][:, 0]
    total += _sent(draws, ["deinterleaved"], {"coded": given["coded"]}, count)[0]
    if (setup := draws.setup).constellation.is_shaped:
        shape = len(draws), setup.blocks, setup.subcarriers * setup.spatial_streams
        nothing = {f"{FINAL}equalized": np.zeros(shape, np.complex64)}
        nothing[f"{FINAL}variance"] = np.full(shape[::2], ONLY_NOISE, np.float32)
        total -= _sent(draws, ["deinterleaved"], nothing)[0]
    return _sent(draws, ["bit_errors"], {"deinterleaved": total, "bits": given["bits"]})[0]


def _runs(numbers: Array, gap: int) -> Iterator[tuple[int, int]]:
    """Ranges that hold these rising numbers, and skip any stretch over `gap` without one."""
    for some in np.split(numbers, np.flatnonzero(np.diff(numbers) > gap + 1) + 1):
        yield int(some[0]), int(some[-1]) + 1


enter("protocol", "harq", Harq)
