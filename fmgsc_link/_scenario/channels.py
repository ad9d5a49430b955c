"""From a scenario's keys to its source of channel draws."""

from pathlib import Path

import numpy as np

from fmgsc_link._channels import sources
from fmgsc_link._channels.arrays import Layout
from fmgsc_link._channels.files import read_channel
from fmgsc_link._channels.sources import ChannelSource
from fmgsc_link._common import FmgscError
from fmgsc_link._scenario.rules import BadKeyError
from fmgsc_link._scenario.schema import MAX_TAPS, Settings


def channel_source(settings: Settings, folder: Path) -> ChannelSource:
    """Files are read here, so that their faults show before any work starts."""
    channel, wave = settings.channel, settings.waveform
    if channel.model in ("awgn", "fixed"):
        taps = [complex(tap) for tap in channel.impulse_response or ["1"]]
        return ChannelSource(responses=np.array([taps]))
    if channel.model == "file":
        layout = Layout(**channel.model_dump(include=set(Layout._fields)))
        path = folder / str(channel.path).replace("\\", "/")
        try:
            responses = read_channel(path, layout, wave.subcarriers, wave.cyclic_prefix)
        except FmgscError as error:
            raise BadKeyError("channel.path", str(error)) from None
        if responses.shape[1] > MAX_TAPS:
            raise BadKeyError("channel.path", f"{path}: more than the limit of {MAX_TAPS} taps")
        return ChannelSource(responses=responses)
    motion = channel.speed_kmh, channel.carrier_frequency_hz, settings.adaptation.feedback_delay_ms
    if channel.model == "exponential":
        return sources.exponential(channel.taps, channel.decay, motion)
    spread = channel.delay_spread_ns * 1e-9 * wave.subcarriers * wave.subcarrier_spacing_hz
    if sources.tdl_length(channel.profile, spread) > MAX_TAPS:
        cause = f"at this sample rate the channel has more than the limit of {MAX_TAPS} taps"
        raise BadKeyError("channel.delay_spread_ns", cause)
    return sources.tdl(channel.profile, spread, motion)
