"""What the channels share that are a list of draws."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link.parts import Setup
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._sources import Responses


def in_fair_order(draws: Array, setup: Setup) -> Array:
    """Neighbours in a list are often alike, so a point that may end early takes them shuffled."""
    is_more = len(draws) > setup["stop.realizations"]
    return draws[np.random.default_rng(0).permutation(len(draws))] if is_more else draws


def turn_cautions(setup: Setup, source: Responses, name: str, noun: str) -> Remarks:
    """Cautions, if a point will not use each of the draws once."""
    count, wanted = len(source.responses), setup["stop.realizations"]
    if count > wanted:
        fate = (
            f"but a point may end after a random {wanted}. For all, set stop.realizations = {count}"
        )
        yield name, f"the {noun} has {count} draws, {fate}"
    elif 1 < count < wanted:
        fate = "so they are used in turn, repeatedly, with new bits and noise"
        yield name, f"the {noun} has {count} draws, {fate}. The intervals count each channel once"
