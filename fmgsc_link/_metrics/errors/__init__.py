"""Errors of bits, codewords and symbols, and the throughput that they leave."""

import numpy as np

from fmgsc_link._link.band import on_band
from fmgsc_link.parts import Draws, Metric
from fmgsc_link.parts._registry import enter


class Errors(Metric):
    def measure(self, draws: Draws) -> None:
        setup = draws.setup
        allocation = draws.allocation
        total = len(draws.taps)
        owners, errors, squares = [], [], []
        for part, signals in draws.send(setup.blocks, ["bit_errors", "squared_error"]):
            data = signals["frame"].is_data
            owners.append(signals["frame"].draw[data] + part.start)
            errors.append(signals["bit_errors"][data])
            squares += [signals["squared_error"]] if "squared_error" in signals else []
        owner = np.concatenate(owners)
        wrong = np.concatenate(errors)
        code = setup.code
        sent, failed = (np.bincount(rows, minlength=total) for rows in (owner, owner[wrong > 0]))
        size = code.codeword_bits
        uses = setup.blocks * len(setup.band)
        used = allocation.labels > 0
        nominal = np.mean(
            [n * float(r) for n, r in zip(code.lengths, code.code_rates, strict=True)]
        )
        load = allocation.rate * uses
        draws.count("ber", np.bincount(owner, wrong, total), sent * size)
        draws.count("bler", failed, sent)
        delivered = np.maximum((sent - failed) * size - draws.side_bits * setup.blocks, 0)
        draws.count("throughput", delivered, uses)
        if draws.weights is None:
            draws.count("codeword_ber", wrong, size, keep=False)
        draws.count("padding", np.maximum(load - sent * nominal, 0), load, keep=False)
        if squares:
            squared_error = (on_band(np.concatenate(squares), setup.band) * used).sum(1, float)
            draws.count("measured_error", squared_error, used.sum(1), keep=False)


enter("metric", "link", Errors)
