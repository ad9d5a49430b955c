"""The rate that the paper predicts."""

from fmgsc_link.parts import Draws, Metric
from fmgsc_link.parts._masking import predicted
from fmgsc_link.parts._registry import enter


class Rate(Metric):
    def measure(self, draws: Draws) -> None:
        ideal = draws.gains / (draws.setup._white_noise + draws.interference)
        continuous, quantized = predicted(ideal, draws.setup)
        draws.count("rate_gap", continuous)
        draws.count("rate_quantized", quantized)


enter("metric", "rate", Rate)
