"""Tries a user's layers on a fixed input, before any counts rest on them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fmgsc_link._allocation.allocation import Allocation
from fmgsc_link._common import FmgscError, warn
from fmgsc_link._simulation.identity import identify
from fmgsc_link._simulation.links import new_link
from fmgsc_link._simulation.task import OwnLayers, Task
from fmgsc_link.layers._framework import tf
from fmgsc_link.models import Link
from fmgsc_link.models._fusion import is_fusable
from fmgsc_link.models._step import Signals, Step
from fmgsc_link.models._wiring import call_layer

# Above the capacity of the load. Decoders that differ must disagree at one of these.
_MARGINS_DB = (0.5, 2.5, 6.0)


def try_layers(layers: Mapping[str, Any], task: Task) -> OwnLayers:
    """Name each layer by its code, settings, weights and behaviour in the task's link."""
    link = new_link(replace(task, own=OwnLayers(layers)))
    try:
        signals = _signals(link, task)  # This builds any weights.
        names, random = {}, False
        for stage, layer in layers.items():
            steps = [step for step in link._diagram.steps if step.name == stage]
            outputs, again = ([_outputs(step, signals) for step in steps] for _ in range(2))
            names[stage] = identify(layer, f"the layer for '{stage}'", outputs, again)
            for step, usual in zip(steps, outputs, strict=True):
                random |= not is_fusable(step) and _examine(step, signals, usual)
    except (FmgscError, tf.errors.OpError) as error:  # Keras has wrapped it in a dump of inputs.
        causes = re.findall(r"\x1b\[1m(?:[^\x1b]*?FmgscError: )?([^\x1b]*?)\x1b\[0m", str(error))
        raise FmgscError(
            f"check the output of your layers for {', '.join(layers)}. The link fails with them: "
            f"{causes[0] if causes else error}"
        ) from None
    return OwnLayers(dict(layers), names, random)


def _signals(link: Link, task: Task) -> Signals:
    s, rate = task.settings, float(task.code.code_rates[0])
    order = s.adaptation.bits_per_symbol or min(2, s.adaptation.max_bits_per_symbol)
    labels = np.ones((len(_MARGINS_DB), s.waveform.subcarriers), int)
    taps = [0.8 + 0.5j, 0.3j][: s.waveform.cyclic_prefix + 1]
    inputs = link.make_inputs(Allocation.from_labels(labels, order, rate), taps, blocks=s.blocks)
    noise = 10 ** (-np.array(_MARGINS_DB) / 10) / (2 ** (order * rate) - 1)
    inputs["noise_variance"] = noise.astype(np.float32)
    written = [name for step in link._diagram.steps for name in step.writes]
    return {**inputs, **link(inputs, outputs=written)}


def _outputs(step: Step, signals: Signals) -> list[Any]:
    return [np.asarray(values) for values in tf.nest.flatten(call_layer(step, signals))]


def _examine(step: Step, signals: Signals, usual: list[Any]) -> bool:
    """Warn of a lost imaginary part. Returns whether the layer is random."""

    def alike(changes: Signals) -> bool:
        pairs = zip(_outputs(step, signals | changes), usual, strict=True)
        return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    name = step.reads[0][1]
    given = np.asarray(signals[name]) if name != "frame" else np.zeros(0)
    if given.imag.any() and np.iscomplexobj(usual[0]) and alike({name: given.conj()}):
        warn(
            f"the layer for '{step.name}' ignores the imaginary part of {name}. A Keras model "
            'within it drops that, unless it starts with keras.Input(shape, dtype="complex64")'
        )
    return not alike({"seed": ~signals["seed"]})
