"""The cubic metric: the back-off that an amplifier's third-order distortion calls for.

    CM = (10 log10 (mean |v|⁶ / (mean |v|²)³) − 1.52) / 1.56

v is the shaped waveform. The constants are 3GPP's for LTE: the raw value of the reference signal,
WCDMA speech, and the slope that was fitted to real amplifiers.
"""

from typing import ClassVar

import numpy as np

from fmgsc_link._compute.buffers import squared
from fmgsc_link.parts import Column, Draws, Metric, Setup
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._probing import data_blocks
from fmgsc_link.parts._registry import enter

_REFERENCE_DB = 1.52
_SLOPE = 1.56


class CubicMetric(Metric):
    result_columns: ClassVar = {
        "cubic_metric_db": Column(
            "The back-off that the waveform needs beyond 3GPP's reference signal."
        )
    }

    def measure(self, draws: Draws) -> None:
        if "waveform" not in draws.signals:
            return
        setup = draws.setup
        second, sixth = np.zeros((2, *draws.sending.shape))
        for span, signals in draws.send(setup.papr_blocks, ["waveform"]):
            blocks = squared(data_blocks(signals["waveform"], setup))
            second[span] = blocks.mean(axis=(2, 3))
            sixth[span] = (blocks * blocks * blocks).mean(axis=(2, 3))
        sent = draws.allocation.labels.any(axis=1, keepdims=True) & draws.sending & (second > 0)
        raw_db = 10 * np.log10(np.divide(sixth, second**3, np.ones(sent.shape), where=sent))
        metric_db = (raw_db - _REFERENCE_DB) / _SLOPE * sent
        draws.count("cubic_metric_db", metric_db.sum(axis=1), sent.sum(axis=1))

    def cautions(self, setup: Setup) -> Remarks:
        if setup["waveform.oversampling"] < 4:
            yield "waveform.oversampling", "below 4, the cubic metric is not exact"


enter("metric", "cubic-metric", CubicMetric)
