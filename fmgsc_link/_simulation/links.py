"""The Keras models behind tasks. Importing this module loads TensorFlow."""

import itertools
import threading
import weakref
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from fmgsc_link._common import FmgscError, warn
from fmgsc_link._compute.framework import tf
from fmgsc_link._link.layer import settings_of
from fmgsc_link._link.stages import AFTER
from fmgsc_link._scenario.resolve import section_of
from fmgsc_link._simulation.task import Task
from fmgsc_link.models import Link
from fmgsc_link.models._step import Arrays, Signals
from fmgsc_link.parts._part import is_users
from fmgsc_link.parts._setup import Setup

_LINKS = weakref.WeakKeyDictionary[Task, weakref.ref[Link]]()
_BUILDING = threading.RLock()  # Neither Keras nor tracing is safe in two threads at once.


# XLA never frees what it has compiled, and a process crashes at Linux's limit of 65,530 memory
# mappings. Each function takes hundreds for each shape, so later ones run as plain graphs.
_COMPILED, _MOST_COMPILED = itertools.count(), 32


def model_arguments(setup: Setup) -> dict[str, Any]:
    """The arguments of the models that are plain values."""
    names = "subcarriers", "cyclic_prefix", "rolloff", "oversampling", "rrc_span", "pulse_shaping"
    return {name: setup[f"waveform.{name}"] for name in names} | {
        "interleaver": setup.get("code.interleaver", "designed"),
        "pilot_blocks": setup.pilot_blocks,
        "backend": setup["backend"],
    }


def joined(*sets: tuple[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Layers from several sources. Those inserted at one place follow each other."""
    layers, owners = dict[str, Any](), dict[str, str]()
    for owner, some in sets:
        for place, layer in some.items():
            if place in layers and not place.startswith(AFTER):
                raise FmgscError(
                    f"{owners[place]} and {owner} exclude each other: both give the '{place}'"
                )
            together = [*tf.nest.flatten(layers.get(place, [])), *tf.nest.flatten(layer)]
            layers[place], owners[place] = together if together[1:] else together[0], owner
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
    with _BUILDING:
        if task not in _LINKS or (link := _LINKS[task]()) is None:
            setup = task.setup
            layers = {
                place: [repr((type(x), settings_of(x))) for x in tf.nest.flatten(layer)]
                for place, layer in _part_layers(setup).items()
            }
            slot = _slot(
                setup._family,
                repr(
                    (
                        model_arguments(setup),
                        setup.is_shaped,
                        layers,
                        setup._family.revisions(setup),
                    )
                ),
                task.own.token,
            )
            if not slot:
                slot.append(new_link(task))
            link, _LINKS[task] = slot[0], weakref.ref(slot[0])
        return link


@lru_cache(maxsize=256)
def _slot(*_: object) -> list[Any]:
    """A place to keep one thing under these keys, while it is in use."""
    return []


def call(task: Task, link: Link, inputs: Signals, outputs: tuple[str, ...]) -> Signals:
    """Run the link and return arrays. TensorFlow layers make it a graph, which is traced once."""
    with _BUILDING:
        slot = _slot(link, outputs, inputs["frame"].extent.shape, inputs["taps"].shape[1:])
        if not slot:
            function: Any = partial(_call_eagerly, link, outputs)
            if not link._diagram.route(inputs, outputs).is_all_numba:
                function = _traced(task, link, inputs, outputs) or function
            slot.append(function)
    try:
        return {name: x.numpy() if tf.is_tensor(x) else x for name, x in slot[0](inputs).items()}
    except tf.errors.OpError as error:
        if "FmgscError: " not in error.message:
            raise
        raise FmgscError(error.message.partition("FmgscError: ")[2].splitlines()[0]) from None


def _traced(task: Task, link: Link, inputs: Signals, outputs: tuple[str, ...]) -> Any:
    xla = link.backend == "tensorflow" and not task.own.layers and next(_COMPILED) < _MOST_COMPILED
    function: Any = link.function(inputs, outputs, jit_compile=xla)
    try:
        function.get_concrete_function()
    except Exception as error:  # They have passed their trial, which was eager.
        if not task.own.layers:
            raise
        warn(
            f"your layers for {', '.join(task.own.layers)} cannot be traced into a graph "
            f"({type(error).__name__}), so they run eagerly, which may be slow"
        )
        return None
    return function


def _call_eagerly(link: Link, outputs: tuple[str, ...], inputs: Signals) -> Any:
    return link(Arrays(inputs), outputs=outputs)
