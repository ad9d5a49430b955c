"""The peak-to-average power ratio of the shaped waveform."""

from fmgsc_link._metrics.papr.counting import Papr
from fmgsc_link.parts._registry import enter

enter("metric", "papr", Papr)
