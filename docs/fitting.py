"""Scans each fitted constant round its value: `python docs/fitting.py [GROUP]...`.

Each row shows whether the link meets its aim with that value. Not every constant matters on every
link. Run this after a change to the intervals, the feedback or the LDPC decoder.
"""

import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Any
from unittest.mock import patch

import numba

import fmgsc_link as fl
from fmgsc_link._codes.ldpc import code
from fmgsc_link._link import colour
from fmgsc_link._receivers import iterative
from fmgsc_link._receivers.iterative import layers
from fmgsc_link._results import intervals
from fmgsc_link.parts import _loading

SEEDS = list(range(100))
LOADED = fl.Scenario(
    snr_db=20,
    measure=["link"],
    code={"type": "ldpc"},
    adaptation={"rule": "calibrated"},
    scheme={"type": "sc-fde"},
)


def scan(owner: Any, name: str, factors: Iterable[float], measure: Callable[[], str]) -> None:
    fitted = getattr(owner, name)
    for value in (type(fitted)(fitted * factor) for factor in factors):
        with patch.object(owner, name, value):
            print(f"| {owner.__name__} | {name} | {value:.3g} | {measure()} |", flush=True)


def delivered(draws: int, keys: dict[str, Any]) -> str:
    scenario = LOADED.replace({"stop": {"realizations": draws, "max_bits": 0}} | keys)
    row = fl.run(scenario, progress=False).table.iloc[0]
    return f"{row.throughput:.2f} bit/s/Hz at a BER of {row.ber:.1e}, for {row.target_ber:.0e}"


def feedback() -> None:
    receivers = (
        ("dfe", iterative.DecisionFeedback, layers.FeedbackEqualizer),
        ("turbo", iterative.Turbo, layers.TurboEqualizer),
    )
    for name, part, layer in receivers:
        keys = {"receiver.equalizer": name, "adaptation.target_ber": 1e-4}
        scan(part, "_feedback_gain", (0.5, 1, 2, 4), lambda keys=keys: delivered(300, keys))
        scan(layer, "_excess_weight", (0, 2), lambda keys=keys: delivered(300, keys))


def coloured_noise() -> None:
    def measure() -> str:
        anew = numba.njit(colour.colour_loss.py_func, nogil=True)  # A kernel holds its constants.
        with patch.object(_loading, "colour_loss", anew):
            return delivered(4000, {})

    scan(code, "LDPC_COLOUR_SENSITIVITY", (0, 0.5, 1), measure)
    scan(colour, "_OTHER_SPREAD", (4,), measure)
    scan(colour, "_BORNE", (2,), measure)


def coverage() -> None:
    """How often the intervals of 100 seeds hold their pooled rate, on three kinds of link."""
    stale = {"rule": "calibrated", "feedback_delay_ms": 1}
    links = (
        (14, 1000, {"adaptation": {"rule": "fixed", "bits_per_symbol": 2}}),
        (20, 100, {"adaptation": stale, "channel": {"speed_kmh": 30}, "waveform": {"blocks": 256}}),
        (10, 10, {"adaptation": {"rule": "gap"}}),
    )
    common = {"seed": SEEDS, "measure": ["link"], "scheme": {"type": "sc-fde"}}
    scenarios = [
        fl.Scenario(snr_db=snr_db, stop={"realizations": draws, "max_bits": 0}, **common, **keys)
        for snr_db, draws, keys in links
    ]

    def measure() -> str:
        shares = []
        for i, scenario in enumerate(scenarios):  # The counts are stored, and only read again.
            table = fl.run(scenario, out=f"results/fitting-{i}", progress=False).table
            for rate, units in ("ber", table.bits), ("bler", table.codewords):
                pooled = (table[rate] * units).sum() / units.sum()
                covers = (table[f"{rate}_low"] <= pooled) & (pooled <= table[f"{rate}_high"])
                shares.append(f"{covers[units > 0].mean():.0%}")
        return "BER and BLER covered: " + " ".join(shares)

    scan(intervals, "_TAIL_POWER", (0, 1), measure)
    scan(intervals, "_RARE", (1.5,), measure)
    for name in "_FEW_CLUSTERS", "_BLER_TAIL_POWER", "_FEW_WRONG", "_FEW_RIGHT":
        scan(intervals, name, (0,), measure)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fl.FmgscWarning)  # The bold values miss their targets.
    groups = {one.__name__: one for one in (feedback, coloured_noise, coverage)}
    for group in sys.argv[1:] or groups:
        groups[group]()
