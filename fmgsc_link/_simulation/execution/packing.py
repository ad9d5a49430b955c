"""Tasks as bytes for another process, with the user's code and layers inside."""

import inspect
import io
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import cloudpickle

from fmgsc_link._common import FmgscError
from fmgsc_link._results.counts import Counts
from fmgsc_link._simulation.measuring import compute
from fmgsc_link._simulation.task import Task
from fmgsc_link.parts._kinds import Channel
from fmgsc_link.parts._part import Given
from fmgsc_link.parts._sources import ChannelSource, Responses

_TRACKING = "keras.src.utils.tracking"
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        # Keras would save a layer as a model file, which needs a configuration and a registration.
        if hasattr(type(thing), "_flatten_layers"):
            return object.__new__, (type(thing),), vars(thing), None, None, _restore
        if type(thing).__module__ == _TRACKING and isinstance(thing, list | dict | set):
            plain = next(kind for kind in (list, dict, set) if isinstance(thing, kind))
            return plain, (plain(thing),)  # A copy gets no more layers or weights to track.
        if isinstance(thing, Path):  # A Windows path cannot be made on Linux, nor the reverse.
            return Path, (thing.as_posix(),)
        return super().reducer_override(thing)


def _restore(layer: Any, state: dict[str, Any]) -> None:
    vars(layer).update(state)


@contextmanager
def _local_code_by_value() -> Iterator[None]:
    """Workers cannot import what is not installed, so its functions and classes travel whole."""
    known = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] not in ("fmgsc_link", "__main__", "__mp_main__")
        and name not in known
        if isinstance(
            path := vars(module).get("__file__") if inspect.ismodule(module) else None, str
        )
        if module.__name__ == name and "-packages" not in path and not path.startswith(_INSTALLED)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def dumps(thing: Any) -> bytes:
    """What `pickle.loads` turns into a copy of the thing, also where its code is unknown."""
    content = io.BytesIO()
    with _local_code_by_value():
        _Pickler(content).dump(thing)
    return content.getvalue()


def pack_task(task: Task) -> bytes:
    """The task, without a list of draws: each chunk brings its own excerpt of that."""
    setup = task.setup
    listed = isinstance(task.channel, Responses)
    chosen = {**setup.chosen, "channel": Channel()} if listed else setup.chosen
    values = {k: str(v) if isinstance(v, Given) else v for k, v in setup.items()}
    channel = task.channel.excerpt(0, 1)
    bare = setup.changed(values, chosen=chosen, sources={}, channel=channel)
    try:
        return dumps(replace(task, setup=bare, channel=channel))
    except (pickle.PicklingError, TypeError, AttributeError, ValueError) as error:
        names = ", ".join(name.partition(" ")[0] for name in task.own.names.values())
        raise FmgscError(
            f"one of your parts ({names}) cannot be sent to a worker: {error}"
        ) from None


@lru_cache(maxsize=64)
def _unpack(packed: bytes) -> Task:
    return cast(Task, pickle.loads(packed))


def measure_packed(packed: bytes, excerpt: ChannelSource | None, start: int, stop: int) -> Counts:
    """`compute`, on a worker."""
    task = _unpack(packed)
    return compute(task if excerpt is None else replace(task, channel=excerpt), start, stop)
