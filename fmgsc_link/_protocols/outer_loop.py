"""Outer-loop link adaptation: acknowledgements steer each draw's margin.

A frame of wrong codewords raises the margin by one step, and a right one lowers it by
target / (1 − target) of a step. So it rests where the BLER is the target. See Sampath, Kumar and
Holtzman, "On setting reverse link target SIR in a CDMA system", VTC 1997.
"""

import math
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link.parts import Draws, Protocol, Schedule, Setup, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter

_KEY = "adaptation.outer_loop"
_STEP_DB, _SETTLING_STEP_DB = 0.5, 1.5
_MOST_MARGIN_DB = 30
_FRAMES = 100
_SETTLING_ERRORS = 3  # It first runs uncounted, for the frames that have so many at the target.
_MOST_SETTLING_FRAMES = 1000


class OuterLoop(Protocol):
    random: ClassVar = True
    steers_margin: ClassVar = True

    outer_loop: bool = key(False, "Acknowledgements steer the margin, so as to meet `target_bler`.")

    def is_on(self, setup: Setup) -> bool:
        return self.outer_loop

    def schedule(self, setup: Setup) -> Schedule:
        return Schedule(_FRAMES, settling=min(_frames_to_settle(setup), _MOST_SETTLING_FRAMES))

    def acknowledge(self, draws: Draws, wrong: Array, sent: Array) -> None:
        """A frame that sends nothing draws the margin back to 0, so that the link tries again."""
        target, margin_db = draws.setup.target[1], draws.margin_db
        is_settling = draws.frame_number < draws.setup.schedule.settling
        step_db = _SETTLING_STEP_DB if is_settling else _STEP_DB
        change = step_db * (wrong / np.maximum(sent, 1) - target) / (1 - target)
        steered = np.where((sent > 0) | (margin_db > 0), margin_db + change, margin_db)
        draws.margin_db = steered.clip(-_MOST_MARGIN_DB, _MOST_MARGIN_DB)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"target": setup.target[1]}  # Elsewhere, a target counts only through thresholds.

    def idle(self, setup: Setup) -> Remarks:
        if not setup.rule.adaptive:
            yield _KEY, "an adaptive rule"

    def faults(self, setup: Setup) -> Remarks:
        if setup.target[0] != "bler" or "link" not in setup["measure"]:
            yield _KEY, 'needs adaptation.target_bler, and "link" in measure'
        if setup["adaptation.margin_db"] == "auto":
            yield (
                "adaptation.margin_db",
                '"auto" cannot be used with the outer loop, which finds it',
            )

    def cautions(self, setup: Setup) -> Remarks:
        if _frames_to_settle(setup) > _MOST_SETTLING_FRAMES:
            frames = _MOST_SETTLING_FRAMES
            yield _KEY, f"it gets {frames} frames to settle, too few for so low a target_bler"


def _frames_to_settle(setup: Setup) -> int:
    return math.ceil(_SETTLING_ERRORS / setup.target[1])


enter("protocol", _KEY, OuterLoop)
