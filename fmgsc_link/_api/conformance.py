"""`check_part`: whether a part keeps the contract that the runner relies on."""

import importlib.util
import pickle
import secrets
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from fmgsc_link._common import Array, FmgscError, FmgscWarning
from fmgsc_link._results.columns import draw_columns
from fmgsc_link._results.counts import Counts
from fmgsc_link._scenario.catalog import catalog
from fmgsc_link._scenario.plugins import register
from fmgsc_link._scenario.scenario import Scenario
from fmgsc_link._simulation.calibration.calibrator import Calibrator
from fmgsc_link._simulation.execution.executors import open_executor
from fmgsc_link._simulation.measuring import measure
from fmgsc_link._simulation.study import make_task
from fmgsc_link._simulation.task import Task
from fmgsc_link.parts._part import keys_of
from fmgsc_link.parts._registry import KINDS, WITH_TABLES
from fmgsc_link.parts._sources import Responses

_DRAWS = 6
_SNR_DB = 12
_CLEAN_DB = 80

_PLACES = {name: kind.selector for name, kind in KINDS.items() if kind.selector}
_PLACES["loading"] = "scheme.allocation"


def check_part(kind: str, part: Any, overrides: Mapping[str, Any] | None = None) -> None:
    """Try a part in a small link, and raise an `FmgscError` if it breaks its contract.

    It must return what its kind asks for, give the same values again, treat each draw on its own,
    bear a silent link, and survive the way to a cluster's worker. A part that has layers must also
    return every bit on a clean channel. Your part's warnings become errors.

    Args:
        kind: As for `register`.
        part: The part or its registered name. For "layer", a dict of layers by place.
        overrides: Dotted keys of the scenario to try it in, such as the part's own.

    >>> check_part("grouping", lambda snr: 1 + (snr > snr.mean(axis=1, keepdims=True)))
    >>> check_part("grouping", lambda snr: 1 + (snr > snr.mean()))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    fmgsc_link._common.FmgscError: the grouping ... depends on the other draws of its batch; ...
    """
    if kind not in (kinds := (*_PLACES, *WITH_TABLES, "metric", "layer")):
        raise FmgscError(f"kind must be one of {', '.join(kinds)}, not {kind!r}")
    with _named(kind, part) as choice, warnings.catch_warnings():
        warnings.simplefilter("error", FmgscWarning)
        try:
            _check(kind, partial(_task, kind, choice, overrides or {}))
        except FmgscWarning as warning:
            raise FmgscError(str(warning)) from None


@contextmanager
def _named(kind: str, part: Any) -> Iterator[Any]:
    """A class has its keys only while it is registered."""
    known = [name for name, entry in KINDS[kind].named.items() if entry is part]
    if known or not (isinstance(part, type) or (kind == "metric" and not isinstance(part, str))):
        yield known[0] if known and kind != "layer" else part
        return
    register(kind, "checked", part)
    try:
        yield "checked"
    finally:
        del KINDS[kind].named["checked"]


def _task(kind: str, part: Any, overrides: Mapping[str, Any], changes: Mapping[str, Any]) -> Task:
    keys = {
        "scheme.type": "fmg-sc",
        "snr_db": _SNR_DB,
        "waveform.blocks": 64,
        "measure": ["rate", "papr", "link"],
    }
    keys |= {
        "adaptation.max_bits_per_symbol": 16 if kind == "loading" else 6,
        "adaptation.target_ber": 0.01,
    }
    if "adaptation.target_bler" in overrides:
        del keys["adaptation.target_ber"]
    if kind == "metric":
        keys["measure"] = ["link", part]
    elif kind in WITH_TABLES:
        fields = keys_of(KINDS[kind].named[KINDS[kind].find(part) or part])
        keys |= {
            f"{part.partition('.')[0]}.{k}": f.default
            for k, f in list(fields.items())[:1]
            if not f.is_required()
        }
        overrides = {
            k if "." in k or k in catalog().keys else f"{part}.{k}": v for k, v in overrides.items()
        }
    else:
        keys[_PLACES.get(kind, "scheme.layers")] = part
    scenario = Scenario(snr_db=0, scheme={"type": "fmg-sc"}).replace(
        {**keys, **overrides, **changes}
    )
    with open_executor(None, None) as executor:
        return make_task(scenario.points[0].setup, Calibrator(executor, lambda text, share: None))


def _check(kind: str, task_with: Callable[[Mapping[str, Any]], Task]) -> None:
    def values(task: Task, *ends: int) -> dict[str, Array]:
        total = Counts()
        for start, stop in pairwise(ends):
            total.add(measure(task, start, stop))
        return draw_columns(total)

    def require_alike(other: Mapping[str, Array], cause: str) -> None:
        if not all(np.allclose(other[k], x, rtol=1e-4, equal_nan=True) for k, x in whole.items()):
            raise FmgscError(f"the {kind} {cause}")

    task = task_with({})
    whole = values(task, 0, _DRAWS)
    require_alike(
        values(task, 0, _DRAWS), "gives other values each time; draw from its seed or rng"
    )
    require_alike(
        values(task, 0, 1, 3, _DRAWS),
        "depends on the other draws of its batch, so its counts would depend on the chunks",
    )
    if importlib.util.find_spec("cloudpickle"):
        from fmgsc_link._simulation.execution.packing import pack_task

        copied = pickle.loads(pack_task(task))
        copied = replace(copied, own=replace(copied.own, token=secrets.token_hex(8)))
        copied = (
            replace(copied, channel=task.channel) if isinstance(task.channel, Responses) else copied
        )
        require_alike(values(copied, 0, _DRAWS), "changes when it is copied to a worker")
    if kind != "metric":
        values(task_with({"snr_db": -60}), 0, 2)
    if kind in ("code", "constellation", "waveform", "estimator", "equalizer", "layer"):
        clean = values(task_with({"snr_db": _CLEAN_DB}), 0, 2)
        if clean["bit_errors"].any() or not clean["bits"].any():
            raise FmgscError(
                f"the {kind} does not return the bits that were sent, at {_CLEAN_DB} dB"
            )
