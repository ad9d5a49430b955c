"""The rate that the paper predicts."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.streams import stream_sinr
from fmgsc_link.parts import Draws, Metric, Setup
from fmgsc_link.parts._masking import predicted
from fmgsc_link.parts._part import Remarks, taken_columns
from fmgsc_link.parts._registry import enter
from fmgsc_link.parts._streams import Mimo, ranks


class Rate(Metric):
    def faults(self, setup: Setup) -> Remarks:
        if setup.transmit_antennas > 1:
            yield from taken_columns(setup, "channel.transmit_antennas", "capacity")

    def measure(self, draws: Draws) -> None:
        setup = draws.setup
        noise = setup._white_noise + draws._before_loading
        if setup.transmit_antennas == 1:
            continuous, quantized = predicted(draws.gains / noise, setup)
        else:
            mimo = Mimo(draws.response, noise, setup)
            continuous, quantized = _over_streams(mimo.gram(), setup)
            draws.count("capacity", mimo.capacity())
        draws.count("rate_gap", continuous)
        draws.count("rate_quantized", quantized)


def _over_streams(gram: Array, setup: Setup) -> Array:
    """Both rates, added over the streams behind MMSE, at the best rank that is allowed."""
    options = []
    for rank in ranks(setup):
        some = gram[:, :rank, :rank] * (setup.spatial_streams / rank)
        snr = stream_sinr(some, 1.0)[0].reshape(-1, gram.shape[-1])
        options.append(np.reshape(predicted(snr, setup), (2, len(gram), rank)).sum(axis=2))
    return np.asarray(np.max(options, axis=0))


enter("metric", "rate", Rate)
