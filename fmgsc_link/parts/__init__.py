"""The kinds of part that a link is made of. The built-in parts subclass these, as yours may.

Most ideas need no class: a scenario takes functions, arrays, codes and layers as they are. Write
a class for a part that has scenario keys of its own, and name it with `fmgsc_link.register`.
"""

from fmgsc_link._link.grid import ResourceGrid
from fmgsc_link._link.pilots import PilotPattern
from fmgsc_link._link.state import ChannelState, Impairment
from fmgsc_link._results.charts import Chart, Column, Output
from fmgsc_link.parts._bench import Bench
from fmgsc_link.parts._draws import Draws
from fmgsc_link.parts._estimator import Estimator
from fmgsc_link.parts._keys import key
from fmgsc_link.parts._kinds import (
    Channel,
    CodeFamily,
    Equalizer,
    GroupingMethod,
    Hardware,
    Metric,
)
from fmgsc_link.parts._loading import LoadingRule, Waveform
from fmgsc_link.parts._modes import Goal, Modes
from fmgsc_link.parts._part import Feature, Part
from fmgsc_link.parts._process import ChannelProcess
from fmgsc_link.parts._protocol import Delivery, Protocol, Retransmission, Schedule
from fmgsc_link.parts._setup import Setup
from fmgsc_link.parts._sources import ChannelSource

__all__ = [
    "Bench",
    "Channel",
    "ChannelProcess",
    "ChannelSource",
    "ChannelState",
    "Chart",
    "CodeFamily",
    "Column",
    "Delivery",
    "Draws",
    "Equalizer",
    "Estimator",
    "Feature",
    "Goal",
    "GroupingMethod",
    "Hardware",
    "Impairment",
    "LoadingRule",
    "Metric",
    "Modes",
    "Output",
    "Part",
    "PilotPattern",
    "Protocol",
    "ResourceGrid",
    "Retransmission",
    "Schedule",
    "Setup",
    "Waveform",
    "key",
]
