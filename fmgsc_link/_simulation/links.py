"""The Keras models behind tasks. Importing this module loads TensorFlow."""

import weakref
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, FmgscError
from fmgsc_link._compute.framework import tf
from fmgsc_link._link.stages import FINAL, NEW, READINGS, check_place, stages_of
from fmgsc_link._scenario.resolve import section_of
from fmgsc_link._simulation.task import Task
from fmgsc_link.models import Link
from fmgsc_link.models._assembly import conflict
from fmgsc_link.models._route import Route
from fmgsc_link.models._step import Arrays, Signals
from fmgsc_link.models._tracing import BUILDING
from fmgsc_link.parts._part import is_users
from fmgsc_link.parts._setup import Setup

_LINKS = weakref.WeakKeyDictionary[Task, weakref.ref[Link]]()


def model_arguments(setup: Setup) -> dict[str, Any]:
    """The arguments of the models that are plain values."""
    names = "subcarriers", "cyclic_prefix", "rolloff", "oversampling", "rrc_span", "pulse_shaping"
    return {name: setup[f"waveform.{name}"] for name in names} | {
        "interleaver": setup.get("code.interleaver", "designed"),
        "pilot_blocks": setup.pilot_blocks,
        "backend": setup["backend"],
        "constellation": setup.constellation,
        "antennas": setup.antenna_pairs,
    }


def joined(*sets: tuple[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Layers from several sources. Those inserted at one place follow each other.

    A layer that `is_default` gives way to a later one that does its work.
    """
    layers, owners = dict[str, Any](), dict[str, str]()
    for owner, some in sets:
        for place, layer in some.items():
            check_place(place)
            for other in list(layers):
                is_made_twice = place == other and place.startswith(NEW)
                if not (shared := place if is_made_twice else conflict(place, other)):
                    continue
                if not (stages_of(place) and getattr(layers[other], "is_default", False)):
                    raise FmgscError(
                        f"{owners[other]} and {owner} exclude each other: both give the '{shared}'"
                    )
                del layers[other]
            together = [*tf.nest.flatten(layers.get(place, [])), *tf.nest.flatten(layer)]
            layers[place] = together if together[1:] else together[0]
            owners[place] = owner
    return layers


def _part_layers(setup: Setup) -> dict[str, Any]:
    parts = ((kind, part) for kind, part in setup.parts.items() if not is_users(part))
    return joined(*((f"[{section_of(kind)}]", part.layers(setup)) for kind, part in parts))


def new_link(task: Task) -> Link:
    """The link that the task's settings, its parts and the user's layers describe."""
    layers = joined(
        ("the scenario's keys", _part_layers(task.setup)), ("your own layer", task.own.layers)
    )
    arguments: dict[str, Any] = model_arguments(task.setup) | {
        "pulse_shaping": task.setup.is_shaped
    }
    return Link(task.setup.code, **arguments, layers=layers)


def link_for(task: Task) -> Link:
    """`new_link`, shared by the points that differ only in their inputs, such as the SNR."""
    with BUILDING:
        if task not in _LINKS or (link := _LINKS[task]()) is None:
            setup = task.setup
            layers = {
                place: [repr((type(x), x.settings)) for x in tf.nest.flatten(layer)]
                for place, layer in _part_layers(setup).items()
            }
            slot = _slot(
                setup.code_family,
                repr(
                    (
                        model_arguments(setup),
                        setup.is_shaped,
                        _most_bits(setup),
                        setup.code.lengths,
                        layers,
                        setup.code_family.revisions(setup),
                    )
                ),
                task.own.token,
            )
            if not slot:
                slot.append(new_link(task))
                for layer in () if task.own.layers else slot[0].stages.values():
                    layer.most_bits = _most_bits(setup)
            link, _LINKS[task] = slot[0], weakref.ref(slot[0])
        return link


def _most_bits(setup: Setup) -> int:
    """The highest order that the point can send, as far as a graph needs to know."""
    if setup["backend"] == "numba" or is_users(setup.rule) or is_users(setup.waveform):
        return MAX_BITS_PER_SYMBOL
    return setup.highest_order


@lru_cache(maxsize=256)
def _slot(*_: object) -> list[Any]:
    """A place to keep one thing under these keys, while it is in use."""
    return []


def call(link: Link, inputs: Signals, outputs: tuple[str, ...]) -> Signals:
    """Run the link and return arrays. A meter that a layer has spanned gives nothing.

    Keras's `__call__` has nothing to do for arrays, and would hold the GIL a third longer.
    """
    optional = [name for name in outputs if name in READINGS or name.startswith(FINAL)]
    outputs = tuple(name for name in outputs if name not in optional or link.diagram.has(name))
    return dict(link.call(Arrays(inputs), outputs))


def route_of(link: Link, inputs: Signals, outputs: Iterable[str]) -> Route:
    """The steps to those of the outputs that the link has."""
    return link.diagram.route(inputs, [name for name in outputs if link.diagram.has(name)])


def is_oversampled(route: Route) -> bool:
    """Whether the shaped waveform would be in memory, and no shortcut would keep it out."""
    inner = {x for one in route.segments for row in getattr(one, "rows", ()) for x in row.inner}
    return any("waveform" in step.writes for step in route.steps) and "waveform" not in inner
