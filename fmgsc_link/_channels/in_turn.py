"""What the channels share that are a list of draws."""

from fmgsc_link.parts import Setup
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._sources import Responses


def turn_cautions(setup: Setup, source: Responses, name: str, noun: str) -> Remarks:
    """Cautions, if a point will not use each of the draws once."""
    count = len(source.responses)
    wanted = setup["stop.realizations"]
    if count > wanted:
        yield (
            name,
            (
                f"the {noun} has {count} draws, but a point may end after its first {wanted}. To "
                f"use them all, set stop.realizations = {count}"
            ),
        )
    elif 1 < count < wanted:
        yield (
            name,
            (
                f"the {noun} has {count} draws, so they are used in turn, repeatedly, with new "
                "bits and noise. The intervals count each channel once"
            ),
        )
