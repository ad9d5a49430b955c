"""What a draw's codewords add to the error rates and the throughput.

    throughput = (bits of the right codewords − side information) / (blocks × subcarriers)

With retransmissions, those are the bits that `air_time` credits to the frame.
"""

from typing import Any

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.grid import on_band, with_streams
from fmgsc_link._metrics.errors.air_time import credited_bits, streams_of
from fmgsc_link._results.counts import Ratio
from fmgsc_link.parts import Delivery, Draws, Metric, Retransmission
from fmgsc_link.parts._loading import load_of
from fmgsc_link.parts._part import numbers, role_of
from fmgsc_link.parts._registry import enter


class Errors(Metric):
    def measure(self, draws: Draws) -> None:
        setup = draws.setup
        code = setup.code
        uses = setup.blocks * len(setup.band)
        protocol = setup.retransmission
        names = ["bit_errors", "squared_error"]
        names += dict.fromkeys(["bits", *protocol.signals(draws)] if protocol else [])
        batches, squares = [], []
        for span, signals in draws.send(setup.blocks, names):
            frame = signals["frame"]
            rows = [frame.draw + span.start, signals["bit_errors"], code.payloads(frame)]
            if protocol:
                rows += [*_delivery(protocol, draws, span, signals), *streams_of(frame)]
            batches.append([values[frame.is_data] for values in rows])
            squares += [signals["squared_error"]] if "squared_error" in signals else []
        owner, wrong, size, *resent = map(np.concatenate, zip(*batches, strict=True))

        def by_draw(values: Array | None = None) -> Array:
            return np.bincount(owner, values, len(draws))

        sent = by_draw()
        draws.count("ber", by_draw(wrong), by_draw(size))
        draws.count("bler", by_draw(wrong > 0), sent)
        is_lost = wrong > 0
        delivered = by_draw(size * ~is_lost)
        if protocol:
            is_lost, again, stream, share = resent
            delivered = credited_bits(
                draws, protocol.delay_ms, (owner, stream), share, size * ~is_lost, again
            )
            draws.count("bler_residual", by_draw(is_lost), sent)
            draws.count("transmissions", by_draw(1 + again), sent)
        for listener in setup.protocols:
            listener.acknowledge(draws, by_draw(wrong > 0), sent)
        draws.count("throughput", np.maximum(delivered - draws.side_bits * setup.blocks, 0), uses)
        if draws.weights is None:
            # Not by `count`, which would take one codeword a draw for a value of that draw.
            draws.ledger.counts.add_ratio("codeword_ber", Ratio.of(wrong, size))
        load = load_of(draws) * uses
        nominal = np.mean(
            [n * float(r) for n, r in zip(code.lengths, code.code_rates, strict=True)]
        )
        carried = by_draw(size) if code.amplitudes else sent * nominal
        padding = np.maximum(load - carried, 0) * (not code.fills_streams)
        draws.count("padding", padding, load, keep=False)
        used = draws.allocation.labels > 0
        if squares:
            places = with_streams(setup.band, setup.spatial_streams)
            squared_error = (on_band(np.concatenate(squares), places) * used).sum(1, float)
            draws.count("measured_error", squared_error, used.sum(1), keep=False)


def _delivery(
    protocol: Retransmission, draws: Draws, span: slice, first: dict[str, Any]
) -> Delivery:
    """What the protocol makes of a batch, checked since it may be a user's."""
    role, shape = role_of(protocol), first["bit_errors"].shape
    is_lost, again = protocol.retransmit(draws, span, first)
    return Delivery(
        numbers(is_lost, role, shape, "b", "for each codeword whether it is lost"),
        numbers(again, role, shape, "iub", "each codeword's retransmissions").astype(int),
    )


enter("metric", "link", Errors)
