"""What the blocks of data add to the mean PAPR and to its histogram."""

import numpy as np

from fmgsc_link._results.counts import PAPR_BIN_DB
from fmgsc_link.parts import Draws, Metric, Setup
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter


class Papr(Metric):
    def measure(self, draws: Draws) -> None:
        batches = draws.send(draws.setup.papr_blocks, ["papr_db"])
        found = [signals["papr_db"] for _, signals in batches if "papr_db" in signals]
        if not found:
            return
        papr_db = np.concatenate(found).astype(float)
        is_pilot = draws.setup.pilots.is_pilot(draws.setup.papr_blocks)[draws.setup.pilot_blocks :]
        papr_db = papr_db[..., ~is_pilot].reshape(*draws.sending.shape, -1)
        papr_db = np.where(draws.sending[..., None], papr_db, np.nan).reshape(len(papr_db), -1)
        sent = np.isfinite(papr_db)
        draws.count("papr_db", np.where(sent, papr_db, 0).sum(axis=1), sent.sum(axis=1))
        bins = np.maximum(papr_db[sent] / PAPR_BIN_DB, 0).astype(int)
        weights = None if draws.weights is None else draws.weights.repeat(sent.sum(axis=1))
        draws.add_histogram("papr", np.bincount(bins, weights, minlength=1))

    def cautions(self, setup: Setup) -> Remarks:
        if setup["waveform.oversampling"] < 4:
            yield "waveform.oversampling", "below 4, peaks between samples are missed"


enter("metric", "papr", Papr)
