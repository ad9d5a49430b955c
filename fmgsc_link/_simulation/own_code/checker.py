"""Tries the user's layers and parts before any counts rest on them, and names each."""

import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fmgsc_link._common import Array, warn
from fmgsc_link._link.stages import INPUTS, STAGES, stage_giving, touches
from fmgsc_link._simulation.draws import drawn, loaded
from fmgsc_link._simulation.own_code.identity import Identity, identify
from fmgsc_link._simulation.task import Own, Task
from fmgsc_link.parts._kinds import Channel, CodeFamily, GroupingMethod, Metric
from fmgsc_link.parts._loading import LoadingRule, Waveform
from fmgsc_link.parts._part import Given, Part, is_users, role_of, thing_of
from fmgsc_link.parts._setup import Setup
from fmgsc_link.parts._sources import Responses

_TRIAL_DRAWS = 3


@dataclass
class OwnCodeChecker:
    """Remembers, for one run, what it has found for points that differ in little.

    With `reuse`, the user vouches for all of them.
    """

    reuse: bool = False

    _layers: dict[object, Own] = field(default_factory=dict)
    _found: dict[object, Own] = field(default_factory=dict)

    def checked(self, task: Task) -> Task:
        """The task with its `own` filled in."""
        setup = task.setup
        mine = {kind: part for kind, part in setup.parts.items() if is_users(part)}
        if not mine and not setup.own_layers:
            return task
        key = _identity(setup), repr(task.thresholds)
        if key not in self._found:
            unseeded = replace(setup, settings={**setup, "seed": 0})
            trial = replace(task, setup=unseeded, own=self._with_layers(setup, setup.has_signal))
            found = dict[str, Identity]()
            random = False
            if trial.own.layers:
                from fmgsc_link._simulation.own_code.trial import try_layers

                found, random = try_layers(trial)
            found |= _try_parts(trial, mine)
            names = {place: one.name for place, one in found.items()}
            is_vouched = self.reuse or all(one.is_vouched for one in found.values())
            self._found[key] = replace(trial.own, names=names, random=random, is_vouched=is_vouched)
        return replace(task, own=self._found[key])

    def layers_at(self, setup: Setup, stages: Collection[str]) -> dict[str, Any]:
        """The user's layers that replace or follow these stages."""
        layers = self._with_layers(setup, True).layers
        # What follows the equaliser may be there to undo what follows the mapper.
        undoing = ["after:equalized"] * ("after:symbols" in layers and "mapper" in stages)
        return {x: layer for x, layer in layers.items() if touches(x, stages) or x in undoing}

    def reads_samples(self, setup: Setup, places: Collection[str]) -> bool:
        """Whether the user's layers at these places ask for a signal that has the pilots in it."""
        if not places:
            return False
        from fmgsc_link._simulation.links import new_link

        link = new_link(Task(setup, setup.channel, own=self._with_layers(setup, True)))
        read = {name for s in link.diagram.steps if s.name in places for _, name in s.reads}
        stages = list(STAGES)
        between = stages[stages.index("pilots") : stages.index("combiner") + 1]
        return any(stage_giving(x.partition("@")[0]) in between for x in read - {*INPUTS})

    def _with_layers(self, setup: Setup, used: bool) -> Own:
        key = _identity(setup, "snr_db"), used
        if key not in self._layers:
            layers = {}
            making = [
                p for p in setup.parts.values() if is_users(p) and type(p).layers is not Part.layers
            ]
            if used and (setup.own_layers or making or is_users(setup.code_family)):
                from fmgsc_link._simulation.own_code.trial import own_layers

                layers = own_layers(setup)
            alike = [own for own in self._layers.values() if _same(own.layers, layers)]
            self._layers[key] = (
                alike[0] if alike else Own(layers, token=secrets.token_hex(8) * bool(layers))
            )
        return self._layers[key]


def _same(a: Mapping[str, Any], b: Mapping[str, Any]) -> bool:
    return a.keys() == b.keys() and all(a[place] is b[place] for place in a)


def _by_identity(given: Given) -> object:
    return given.thing if isinstance(given.thing, Part) and not is_users(given.thing) else given


def _identity(setup: Setup, *ignored: str) -> object:
    """What a trial depends on. The user's things count by identity."""
    values = [
        _by_identity(value) if isinstance(value, Given) else repr(value)
        for name, value in setup.items()
        if name not in ("seed", "scheme.label", *ignored) and not name.startswith("stop.")
    ]
    return (
        setup.code_family,
        *values,
        *((place, id(layer)) for place, layer in setup.own_layers.items()),
    )


def _check_batches(task: Task, part: Part) -> None:
    """A mean or a median without its axis mixes the draws, and still gives a plausible curve."""

    def labels(start: int, stop: int) -> Array:
        draws = drawn(task, start, stop)
        draws.allocate()
        return draws.allocation.labels

    together, again = labels(0, _TRIAL_DRAWS), labels(0, _TRIAL_DRAWS)
    alone = np.concatenate([labels(i, i + 1) for i in range(_TRIAL_DRAWS)])
    if (together == again).all() and (together != alone).any():
        warn(f"{role_of(part)} depends on the other draws of its batch; is an axis=1 missing?")


def _try_parts(task: Task, parts: Mapping[str, Part]) -> dict[str, Identity]:
    def behaviour(part: Part) -> Any:
        if isinstance(part, Channel):
            return task.channel.draw(0, 0, _TRIAL_DRAWS)
        if isinstance(part, CodeFamily):
            return task.setup.code.code_rates, task.setup.code.lengths
        draws = loaded(drawn(settled, 0, _TRIAL_DRAWS))
        if not isinstance(part, Metric):
            return (
                vars(draws.allocation),
                draws.impairment,
                part.inputs(draws, slice(0, _TRIAL_DRAWS), 1),
            )
        part.measure(draws)
        return draws.ledger.closed().ratios

    # One set of draws for all, so that a channel that does not repeat is blamed alone.
    is_settled = parts and not task.channel.doppler
    taps = Responses(task.channel.draw(0, 0, _TRIAL_DRAWS)[0]) if is_settled else task.channel
    settled = replace(task, channel=taps)
    for part in parts.values():
        if isinstance(part, GroupingMethod | LoadingRule | Waveform):
            _check_batches(settled, part)
    return {
        kind if "." in kind else f"part.{kind}": identify(
            thing_of(part), behaviour(part), behaviour(part)
        )
        for kind, part in parts.items()
    }
