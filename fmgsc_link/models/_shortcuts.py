"""Finds the rows of steps that one kernel can stand in for."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from fmgsc_link._compute.shortcuts import Shortcut, shortcuts_of
from fmgsc_link._layers.stage import parameters_of
from fmgsc_link.models._step import Signals, Step, signals_read


class Row:
    """Steps in series, with their shortcut. `step` reads and writes what they do together."""

    def __init__(self, steps: list[Step], short: Shortcut) -> None:
        self.steps = steps
        self.short = short
        outer = [*steps[0].reads, *(read for step in steps[1:] for read in step.reads[1:])]
        writes = (*steps[-1].writes, *(name for step in steps[:-1] for name in step.writes[1:]))
        self.step = steps[-1]._replace(reads=tuple(dict.fromkeys(outer)), writes=writes)
        self.inner = {step.writes[0] for step in steps[:-1]}
        self._settings = {k: v for step in steps for k, v in step.layer.settings.items()}

    def is_sound(self, later: set[str]) -> bool:
        """Whether the steps fit the shortcut, and no signal between them is needed `later`."""
        steps = self.steps
        settings = self._settings | self.short.settings
        return (
            tuple(step.layer.array_function for step in steps) == self.short.replaced
            and all(b.reads[0][1] in a.writes for a, b in pairwise(steps))
            and all(step.layer.settings.items() <= settings.items() for step in steps)
            and len(dict(self.step.reads)) == len(self.step.reads)
            and self.inner.isdisjoint(later | signals_read([self.step]))
        )

    def suits(self, inputs: Signals) -> bool:
        """Whether to take the shortcut. If that depends on a signal still to be made, it is not."""
        known = {name: inputs[signal] for name, signal in self.step.reads if signal in inputs}
        named = _named(self.short.suits, known | self._settings)
        return named.keys() == parameters_of(self.short.suits) and self.short.suits(**named)

    def run(self, **arrays: Any) -> Any:
        known = {"draws": len(arrays["frame"].labels)} if "frame" in arrays else {}
        for step in self.steps:
            # Between a precoder and a combiner, the frame's N is not that of the signals.
            fits_frame = "precoding" not in arrays or "frame" in dict(step.reads)
            given = {name: x for name, x in arrays.items() if fits_frame or name != "frame"}
            step.layer.check(given, **known)
        return self.short.kernel(**_named(self.short.kernel, arrays | self._settings))


def _named(function: Callable[..., Any], values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in parameters_of(function)}


def rows_of(steps: list[Step], wanted: set[str]) -> list[Row]:
    """The rows whose shortcut leaves out no signal that is needed, the longest first."""
    rows = [
        row
        for end, step in enumerate(steps, 1)
        for short in shortcuts_of(step.layer.array_function)
        if (row := Row(steps[:end][-len(short.replaced) :], short)).is_sound(
            wanted | signals_read(steps[end:])
        )
    ]
    return sorted(rows, key=lambda row: -len(row.steps))


def taken(rows: list[Row], inputs: Signals) -> tuple[Row, ...]:
    """The rows that suit the inputs, but for those that lie within a longer one."""
    chosen = []
    used = set[tuple[str, ...]]()
    for row in rows:
        if used.isdisjoint(step.writes for step in row.steps) and row.suits(inputs):
            chosen.append(row)
            used |= {step.writes for step in row.steps}
    return tuple(chosen)
