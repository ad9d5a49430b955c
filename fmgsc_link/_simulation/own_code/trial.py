"""Tries a user's layers on a fixed input, before any counts rest on them."""

import weakref
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from fmgsc_link._common import FmgscError, warn
from fmgsc_link._compute.framework import keras, tf
from fmgsc_link._link.stages import FINAL, touches
from fmgsc_link._simulation.draws import drawn, inputs_of
from fmgsc_link._simulation.links import joined, new_link
from fmgsc_link._simulation.own_code.identity import Identity, identify
from fmgsc_link._simulation.task import Task
from fmgsc_link.models import Link
from fmgsc_link.models._function import Function, as_layer
from fmgsc_link.models._fusion import is_stock
from fmgsc_link.models._route import call_layer
from fmgsc_link.models._step import Signals, Step, signals_read
from fmgsc_link.parts._part import is_users, role_of, thing_of
from fmgsc_link.parts._setup import Setup

# Factors on the noise of three draws. Decoders that differ must disagree at one of these.
_NOISE = np.array([1, 2.5, 8], np.float32)


_SENDING = ["encoder", "interleaver", "mapper"]
_SAME_POINT = 1e-3  # Under a fourth of the least distance between two points.
# The parts whose version vouches for a layer, also on the link that measures its thresholds.
_MAKERS = weakref.WeakKeyDictionary[Any, list[Any]]()


def own_layers(setup: Setup) -> dict[str, Any]:
    """The layers that were given, and those that the user's parts and code make."""
    made = [(role_of(part), part.layers(setup)) for part in setup.parts.values() if is_users(part)]
    layers = joined(*made, ("your own layer", setup.own_layers))
    if is_users(setup.code_family):
        coding = setup.code.make_layers(setup["backend"])
        layers = {place: layer for place, layer in coding.items() if layer is not None} | layers
    layers = {place: as_layer(place, layer) for place, layer in layers.items()}
    for place, layer in layers.items():
        if place not in setup.own_layers and isinstance(layer, keras.layers.Layer):
            _MAKERS[layer] = [thing_of(p) for p in setup.parts.values() if is_users(p)]
    return layers


def try_layers(task: Task) -> tuple[dict[str, Identity], bool]:
    """A name for each of the task's own layers, and whether any is random.

    The input is the first draws of seed 0, so it has just the orders that the point sends.
    """
    layers, setup = task.own.layers, task.setup
    link = new_link(task)
    draws = drawn(task, 0, len(_NOISE))
    draws.allocate()
    inputs = inputs_of(draws, slice(0, len(_NOISE)), setup.blocks)
    inputs["noise_variance"] *= _NOISE
    steps = [step for step in link.diagram.bound(inputs) if step.name in layers]
    ends = ["bit_errors", "squared_error"] + ["papr_db"] * ("papr" in setup["measure"])
    ends = [name for name in ends if link.diagram.has(name)]
    if setup["backend"] != "numba" and any(isinstance(step.layer, Function) for step in steps):
        raise FmgscError('a layer that is a function on arrays needs backend = "numba"')
    is_filtering = keras.config.is_traceback_filtering_enabled()
    keras.config.disable_traceback_filtering()  # It would wrap an error in a dump of the inputs.
    try:
        signals = {
            **inputs,
            **link(
                MappingProxyType(inputs), outputs=[*ends, *(signals_read(steps) - inputs.keys())]
            ),
        }
        outputs, again = ([_outputs(step, signals) for step in steps] for _ in range(2))
        random = [
            _examine(step, signals, usual)
            for step, usual in zip(steps, outputs, strict=True)
            if not is_stock(step.layer)
        ]
    except Exception as error:
        ours = isinstance(error, FmgscError | tf.errors.OpError)
        roles = tuple(role_of(part) for part in setup.parts.values() if is_users(part))
        if isinstance(error, FmgscError) and str(error).startswith(roles):
            raise  # It names the part at fault.
        raise FmgscError(
            f"check the output of your layers for {', '.join(layers)}. The link fails with them: "
            f"{getattr(error, 'message', error)}"
        ) from (error.__cause__ if ours else error)
    finally:
        if is_filtering:
            keras.config.enable_traceback_filtering()
    _check_decisions(task, link, inputs)
    names = {}
    for place, layer in layers.items():
        mine = [i for i, step in enumerate(steps) if step.name == place]
        first, second = ([values[i] for i in mine] for values in (outputs, again))
        names[place] = identify(layer, first, second, _MAKERS.get(layer, ()))
    return names, any(random)


def _check_decisions(task: Task, link: Link, inputs: Signals) -> None:
    """Refuse layers that send other symbols than a later layer takes them for.

    One that `decides` on "symbols" knows the points. One that decides on "bits" also follows them
    back to the code.
    """
    deciders = [step for step in link.diagram.steps if hasattr(step.layer, "decides")]
    stages = _SENDING if any(step.layer.decides == "bits" for step in deciders) else ["mapper"]
    places = [place for place in task.own.layers if touches(place, stages)]
    if not deciders or not places:
        return
    rest = {place: layer for place, layer in task.own.layers.items() if place not in places}
    usual = new_link(replace(task, own=replace(task.own, layers=rest)))
    name = f"{FINAL}symbols"
    frame = inputs["frame"]
    if not link.diagram.has(name):  # A layer spans it, so only the audit can tell.
        return
    sent, expected = (np.asarray(x(MappingProxyType(inputs), name)[name]) for x in (link, usual))
    if np.allclose(sent, expected, atol=_SAME_POINT):
        return
    plain = Link(constellation=task.setup.constellation).stages
    llr = plain["demapper"](sent, np.ones(frame.power.shape, np.float32), frame)
    on_points = np.allclose(sent, plain["mapper"](np.asarray(llr) > 0, frame), atol=_SAME_POINT)
    for step in deciders:
        if step.layer.decides == "bits" or not on_points:
            raise FmgscError(
                f"{type(step.layer).__name__} decides on the link's own {step.layer.decides}, but "
                f"your layers for {', '.join(places)} send others. Give the points as "
                "modulation.constellation, which it honours"
            )


def _outputs(step: Step, signals: Signals) -> list[Any]:
    return [np.asarray(values) for values in tf.nest.flatten(call_layer(step, signals))]


def _examine(step: Step, signals: Signals, usual: list[Any]) -> bool:
    """Warn of a lost imaginary part. Returns whether the layer is random."""

    def alike(changes: Signals) -> bool:
        pairs = zip(_outputs(step, signals | changes), usual, strict=True)
        return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    name = step.reads[0][1]
    given = np.asarray(signals[name]) if name != "frame" else np.zeros(0)
    is_blind = given.imag.any() and np.iscomplexobj(usual[0]) and alike({name: given.conj()})
    if is_blind and not alike({name: -given}):  # One that makes the signal anew reads neither part.
        warn(
            f"the layer for '{step.name}' ignores the imaginary part of {name}. A Keras model "
            'within it drops that, unless it starts with keras.Input(shape, dtype="complex64")'
        )
    return not alike({"seed": ~signals["seed"]})
