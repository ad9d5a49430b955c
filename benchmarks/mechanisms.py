"""What each way of running the layers gains: `python benchmarks/mechanisms.py [WORD]`.

Each is timed with and without, in turns, on a study that it is there for.
"""

import sys
import warnings
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
from studies import BASE, GROUPS, LDPC, RECEIVERS, ROUNDS, Timed, spread, take_turns

from fmgsc_link import FmgscWarning
from fmgsc_link._compute import buffers, slicing
from fmgsc_link._layers.state import ChannelState
from fmgsc_link._simulation import links
from fmgsc_link.models import _fusion, _route, _shortcuts

SECONDS = 1.5
SEEN = set()  # Shows that a shortcut was there to be taken away.
POOL = vars(buffers)["_Pool"]
WORKLOAD = GROUPS["workload"]


def without_shortcut(last_stage: str, stages: int):
    def taken(rows, inputs):
        others = [x for x in rows if (x.steps[-1].name, len(x.steps)) != (last_stage, stages)]
        if len(others) < len(rows):
            SEEN.add((last_stage, stages))
        return _shortcuts.taken(others, inputs)

    return partial(patch.object, _fusion, "taken", taken)


def fresh(_, size):
    raw = np.empty(size + buffers.ALIGNMENT, np.uint8)
    return raw, -raw.ctypes.data % buffers.ALIGNMENT


MECHANISMS = {
    "demapper to Viterbi decoder": ({}, without_shortcut("decoder", 3)),
    "demapper to LDPC decoder": (LDPC, without_shortcut("decoder", 3)),
    "the same, for crosses": (GROUPS["crosses"]["cross-qam"], without_shortcut("decoder", 3)),
    "the same, for shaping": (GROUPS["shaping"]["shaped"], without_shortcut("decoder", 3)),
    "DFT to despreader": (WORKLOAD["NumPy function"], without_shortcut("despreader", 3)),
    "spreader to despreader": ({}, without_shortcut("despreader", 7)),
    "spreader to combiner": (GROUPS["streams"]["2 × 2"], without_shortcut("combiner", 7)),
    "shaper to matched filter": (
        {"amplifier.model": "rapp"},
        without_shortcut("matched_filter", 3),
    ),
    "slices": (WORKLOAD["as it is"], partial(patch.object, _fusion, "SLICE_BYTES", 1 << 40)),
    "calls by address": (LDPC, partial(patch.object, slicing.Sliced, "address", lambda *_: 0)),
    "functions in place": (
        WORKLOAD["NumPy function"],
        partial(patch.object, _route.Route, "_is_spare", lambda *_: False),
    ),
    "state within a chain": (
        {"channel.receive_antennas": 2},
        partial(patch.dict, vars(vars(ChannelState)["_kernel"]), chains=False),
    ),
    **{
        f"reused buffers, {name}": (keys, partial(patch.object, POOL, "take", fresh))
        for name, keys in {"ls": WORKLOAD["ls"], "turbo": RECEIVERS["turbo"]}.items()
    },
}


def speed(timed: Timed, change) -> float:
    vars(links)["_slot"].cache_clear()  # A link remembers how it runs.
    with change():
        return timed()


if __name__ == "__main__":
    warnings.simplefilter("ignore", FmgscWarning)
    print("| mechanism | speed with it, over that without |\n|---|---|")
    for name, (keys, removed) in MECHANISMS.items():
        if all(word in name for word in sys.argv[1:]):
            SEEN.clear()
            timed = Timed(BASE.replace(keys), SECONDS)
            contenders = {x: partial(speed, timed, x) for x in (nullcontext, removed)}
            take_turns(contenders, 1)  # They compile.
            with_it, without = take_turns(contenders, ROUNDS).values()
            assert SEEN or removed.args[1:2] != ("taken",), name
            print(f"| {name} | {spread(with_it / without, 2)} |", flush=True)
