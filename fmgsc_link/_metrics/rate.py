"""The rate that the paper predicts."""

from fmgsc_link.parts import Draws, Metric
from fmgsc_link.parts._registry import enter


class Rate(Metric):
    def measure(self, draws: Draws) -> None:
        ideal = draws.gains / (draws.setup.noise_variance + draws.interference)
        continuous, quantized = draws.setup.waveform.predict(ideal, draws.setup)
        draws.count("rate_gap", continuous)
        draws.count("rate_quantized", quantized)


enter("metric", "rate", Rate)
