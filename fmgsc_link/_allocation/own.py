"""A user's function as a grouping method, or as a loading rule."""

from typing import Any, ClassVar

from fmgsc_link._common import Array
from fmgsc_link.parts import Goal, GroupingMethod, LoadingRule, Modes, Setup
from fmgsc_link.parts._part import Adapter, Remarks
from fmgsc_link.parts._registry import adapts


@adapts("grouping")
class OwnGrouping(Adapter, GroupingMethod):
    def group(self, snr: Array, goal: Goal) -> Any:
        return self.given(snr.copy(), groups=goal.groups, modes=goal.modes, goal=goal)

    def idle(self, setup: Setup) -> Remarks:
        if "scheme.groups" not in setup.given and not any(
            map(self.given.names, ("groups", "goal"))
        ):
            yield "scheme.groups", "a value, since the function forms as many groups as it likes"


@adapts("loading")
class OwnAllocation(Adapter, LoadingRule):
    adaptive: ClassVar = False  # For all that the intervals can know.

    @property
    def calibrated(self) -> bool:
        return self.given.names("modes")

    def allocate(self, snr: Array, setup: Setup, modes: Modes | None) -> Any:
        return self.given(snr.copy(), modes=modes, setup=setup)

    def feedback_bits(self, setup: Setup, modes: Modes | None) -> None:
        """What the function decides is not known."""
