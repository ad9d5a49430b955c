"""What a draw's codewords add to the error rates and the throughput.

    throughput = (bits of the right codewords − side information) / (blocks × subcarriers)

With HARQ, those are the bits that `air_time` credits to the frame.
"""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.band import on_band
from fmgsc_link._metrics.errors.air_time import credited_bits, streams_of
from fmgsc_link._metrics.errors.harq import Harq
from fmgsc_link._results.counts import Ratio
from fmgsc_link.parts import Draws, Metric


class Errors(Metric):
    def measure(self, draws: Draws) -> None:
        setup = draws.setup
        code = setup.code
        uses = setup.blocks * len(setup.band)
        harq = part if isinstance(part := setup.parts.get("hardware.harq"), Harq) else None
        names = ["bit_errors", "squared_error", *(harq.signals(draws) if harq else [])]
        batches, squares = [], []
        for span, signals in draws.send(setup.blocks, names):
            frame = signals["frame"]
            rows = [frame.draw + span.start, signals["bit_errors"], code.payloads(frame)]
            rows += [*harq.resend(draws, span, signals), *streams_of(frame)] if harq else []
            batches.append([values[frame.is_data] for values in rows])
            squares += [signals["squared_error"]] if "squared_error" in signals else []
        owner, wrong, size, *resent = map(np.concatenate, zip(*batches, strict=True))

        def by_draw(values: Array | None = None) -> Array:
            return np.bincount(owner, values, len(draws.taps))

        sent = by_draw()
        draws.count("ber", by_draw(wrong), by_draw(size))
        draws.count("bler", by_draw(wrong > 0), sent)
        is_lost = wrong > 0
        delivered = by_draw(size * ~is_lost)
        if harq:
            is_lost, again, stream, share = resent
            delivered = credited_bits(draws, harq, (owner, stream), share, size * ~is_lost, again)
            draws.count("bler_residual", by_draw(is_lost), sent)
            draws.count("transmissions", by_draw(1 + again), sent)
        draws.count("throughput", np.maximum(delivered - draws.side_bits * setup.blocks, 0), uses)
        if draws.weights is None:
            # Not by `count`, which would take one codeword a draw for a value of that draw.
            draws._counts.add_ratio("codeword_ber", Ratio.of(wrong, size))
        load = draws._rate * uses
        nominal = np.mean(
            [n * float(r) for n, r in zip(code.lengths, code.code_rates, strict=True)]
        )
        carried = by_draw(size) if code._ties_orders else sent * nominal
        padding = np.maximum(load - carried, 0) * (not code.fills_streams)
        draws.count("padding", padding, load, keep=False)
        used = draws.allocation.labels > 0
        if squares:
            squared_error = (on_band(np.concatenate(squares), setup._places) * used).sum(1, float)
            draws.count("measured_error", squared_error, used.sum(1), keep=False)
