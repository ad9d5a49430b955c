"""What a scenario's channels are like, for `fmgsc check` and the report."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.grid import band_gains, signed
from fmgsc_link._link.response import frequency_response
from fmgsc_link._link.sinr import db
from fmgsc_link.parts._setup import Setup
from fmgsc_link.parts._sources import Responses, in_pieces

_SHOWN_DRAWS = 3
_SHOWN_POINTS = 256
_AVERAGED_DRAWS = 512


def channel_facts(setup: Setup) -> dict[str, Any]:
    """A sentence, the mean power of each tap, and the gain of the first draws over the band."""
    source, profile, size = setup.channel, setup.channel.power_profile, setup.subcarriers
    delays_ns = np.arange(len(profile)) * 1e9 / setup.sample_rate_hz
    total = max(profile.sum(), 1e-300)
    spread = math.sqrt(max(profile @ delays_ns**2 / total - (profile @ delays_ns / total) ** 2, 0))
    gain = total
    if len(setup.band) < size:  # What the taps do to the guards does not count.
        responses = (frequency_response(x, size) for x in in_pieces(source, _AVERAGED_DRAWS, size))
        gain = sum(band_gains(x, setup.band).mean(axis=1).sum() for x in responses)
        gain /= _AVERAGED_DRAWS * setup.antenna_pairs
    count = len(source.responses) if isinstance(source, Responses) else None
    name = str(setup["channel.model"])
    if setup.uses("channel.profile") and setup["channel.profile"]:
        name += f" {setup['channel.profile'].upper()}"
    offsets = signed(setup.band, size)
    shown = np.argsort(offsets)[:: -(-len(offsets) // _SHOWN_POINTS)]
    taps = source.draw(setup["seed"], 0, min(count or _SHOWN_DRAWS, _SHOWN_DRAWS))[0]
    gains = band_gains(frequency_response(taps, size), setup.band)[:, shown]
    words = [
        f"{name} channel, as a response on each subcarrier"
        if source.on_grid
        else f"{name} channel of {len(profile)} tap{'s' * (len(profile) > 1)}",
        source.origin and f"from {source.origin}",
        "random draws" if count is None else f"{count} draw{'s' * (count > 1)}",
        f"{setup.transmit_antennas} transmit antennas" * (setup.transmit_antennas > 1),
        f"{setup.antennas} antennas" * (setup.antennas > 1),
        f"{len(setup.band)} of {size} subcarriers used" * (len(setup.band) < size),
        f"mean gain {round(10 * math.log10(gain), 1) + 0:.1f} dB",
        f"from {np.min(_db(gains)):.1f} to {np.max(_db(gains)):.1f} dB over the band"
        * source.on_grid,
        f"RMS delay spread of the taps {spread:.4g} ns" * (not source.on_grid),
    ]
    levels = {"Noise, over its mean": setup.noise_shape, "Mask, over P/N": setup.grid.power_limit}
    return {
        "text": ", ".join(filter(None, words)),
        "has_delays": not source.on_grid,
        "delays_ns": delays_ns.round(3).tolist(),
        "powers_db": _db(profile),
        "subcarriers": offsets[shown].tolist(),
        "gains_db": _db(gains),
        "levels_db": {name: _db(x[shown]) for name, x in levels.items() if x is not None},
    }


def distinct_channels(setups: Iterable[Setup]) -> list[dict[str, Any]]:
    """The facts of the first few channels, each once."""
    firsts = {(id(x.channel), str(x.noise_shape), str(x.grid.power_limit)): x for x in setups}
    facts = [channel_facts(setup) for setup in list(firsts.values())[:8]]
    return list({repr([x["text"], x["gains_db"], x["levels_db"]]): x for x in facts}.values())[:4]


def _db(powers: Array) -> Any:
    return db(powers).round(2).tolist()
