"""The Keras models behind tasks. Importing this module loads TensorFlow."""

import threading
from functools import lru_cache, partial
from types import MappingProxyType
from typing import Any

from fmgsc_link._common import FmgscError
from fmgsc_link._scenario.schema import Settings
from fmgsc_link._simulation.task import Task
from fmgsc_link.layers import Amplifier
from fmgsc_link.layers._framework import tf
from fmgsc_link.models import Link
from fmgsc_link.models._step import Signals

_BUILDING = threading.RLock()  # Neither Keras nor tracing is safe in two threads at once.


def model_arguments(settings: Settings) -> dict[str, Any]:
    """The arguments of the models that are plain values."""
    names = {"subcarriers", "cyclic_prefix", "rolloff", "oversampling", "rrc_span", "pulse_shaping"}
    return settings.waveform.model_dump(include=names) | {
        "interleaver": settings.code.interleaver,
        "pilot_blocks": settings.pilot_blocks,
        "backend": settings.backend,
    }


def _curve(settings: Settings) -> tuple[float, float | None] | None:
    amplifier = settings.amplifier
    smoothness = amplifier.smoothness if amplifier.model == "rapp" else None
    return None if amplifier.model == "none" else (amplifier.backoff_db, smoothness)


def new_link(task: Task) -> Link:
    """The link that the task's settings and the user's layers describe."""
    s, layers = task.settings, dict(task.own.layers)
    if curve := _curve(s):
        if "amplifier" in layers:
            raise FmgscError("amplifier.model and your own 'amplifier' layer exclude each other")
        layers["amplifier"] = Amplifier(*curve, backend=s.backend, name="amplifier")
    return Link(task.code, **model_arguments(s), layers=layers)


def link_for(task: Task) -> Link:
    """`new_link`, shared by the points that differ only in their inputs, such as the SNR."""
    s, own = task.settings, task.own if task.own.layers else None
    with _BUILDING:
        slot = _slot(s.code, tuple(model_arguments(s).items()), _curve(s), own)
        if not slot:
            slot.append(new_link(task))
        link: Link = slot[0]
        return link


@lru_cache(maxsize=256)
def _slot(*_: object) -> list[Any]:
    """A place to keep one thing under these keys, while it is in use."""
    return []


def call(link: Link, inputs: Signals, outputs: tuple[str, ...]) -> Signals:
    """Run the link and return arrays. TensorFlow layers make it a graph, which is traced once."""
    with _BUILDING:
        slot = _slot(link, outputs, inputs["frame"].extent.shape, inputs["taps"].shape[1])
        if not slot:
            function: Any = partial(_call_eagerly, link, outputs)
            if not link._diagram.route(inputs, outputs).is_all_numba:
                xla = link.backend == "tensorflow" and set(link._replaced) <= {"amplifier"}
                function = link.function(inputs, outputs, jit_compile=xla)
                function.get_concrete_function()
            slot.append(function)
    try:
        return {name: tensor.numpy() for name, tensor in slot[0](inputs).items()}
    except tf.errors.OpError as error:
        if "FmgscError: " not in error.message:
            raise
        raise FmgscError(error.message.partition("FmgscError: ")[2].splitlines()[0]) from None


def _call_eagerly(link: Link, outputs: tuple[str, ...], inputs: Signals) -> Any:
    # Keras inspects every array of a dict, several times and under the GIL, but not a proxy's.
    return link(MappingProxyType(inputs), outputs=outputs)
