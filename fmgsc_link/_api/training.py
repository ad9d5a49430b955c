"""`training_data`: endless fresh draws of one scheme."""

import itertools
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from fmgsc_link._api.run import Source
from fmgsc_link._api.sample import Names, listed_names, made_by, picked
from fmgsc_link._common import Array, FmgscError, warn
from fmgsc_link._link.code import Code
from fmgsc_link._link.frame import Frame, TrustedFrame
from fmgsc_link._scenario.scenario import as_scenario
from fmgsc_link._simulation.calibration.calibrator import Calibrator
from fmgsc_link._simulation.draws import drawn, inputs_of, loaded
from fmgsc_link._simulation.execution.executors import open_executor
from fmgsc_link._simulation.execution.progress import progress_bar
from fmgsc_link._simulation.study import make_task
from fmgsc_link._simulation.task import with_values
from fmgsc_link.parts._sources import Responses

_TRAINING = 1 << 63  # On the seed. No scenario's seed has this bit.
_BATCHES_AHEAD = 2


def training_data(
    scenario: Source,
    snr_db: float | tuple[float, float] | None = None,
    x: Names = None,
    y: Names = "interleaved",
    *,
    scheme: str | None = None,
    batch_draws: int = 16,
    overrides: Mapping[str, Any] | None = None,
) -> Any:
    """An endless `tf.data.Dataset` of new channels, bits and noise, which `run` never sends.

    Args:
        scenario: As for `run`. Only the stages that `x` and `y` need are run, on its back end.
        snr_db: One SNR, or a range from which each batch takes one. Default: the scenario's range.
        x: The inputs and signals that a model gets; by default, the inputs of the link.
        y: Those that it is to give, if any. One name gives its tensor, and a list gives a dict.
        scheme: The label of the scheme, if there are several.
        batch_draws: The draws in a batch.
        overrides: Dotted keys to change.

    Returns:
        Batches `(x, y, mask)`. The mask has the shape of `y`, and is 0 for bits and symbols that
        were not sent. `fit` takes it as the sample weight of a loss that has `axis=()`.

    >>> data = training_data("quickstart", (5, 15), "llr", scheme="FMG-SC K=2, calibrated")
    >>> llr, bits, mask = next(iter(data))
    >>> llr.shape == bits.shape == mask.shape
    True
    """
    from fmgsc_link._compute.framework import tf
    from fmgsc_link._simulation import links

    chosen = as_scenario(scenario, overrides)
    points = chosen.select(scheme, None)
    if len({(point.label, repr(point.swept)) for point in points}) > 1:
        raise FmgscError(
            f"{chosen.name}: choose one curve with scheme (one of {chosen.labels}), and give any "
            "swept key but the SNR one value"
        )
    if batch_draws < 1:
        raise FmgscError("batch_draws must be at least 1")
    if points[0].setup["adaptation.margin_db"] == "auto":
        raise FmgscError('adaptation.margin_db: "auto" holds for one SNR only; give a number')
    points = sorted(points, key=lambda point: point.setup[point.setup.snr_key])
    with open_executor(None, None) as executor, progress_bar(False) as report:
        calibrator = Calibrator(executor, report)
        # A margin that is searched for would hold for one SNR only, so it counts as given.
        setups = (x.setup for x in (points[0], points[-1]))
        setups = (replace(x, given=x.given | {"adaptation.margin_db"}) for x in setups)
        ends = [make_task(setup, calibrator) for setup in setups]
    low, high = _range(snr_db, [task.setup["snr_db"] for task in ends])
    task = ends[0]
    seed = task.setup["seed"] | _TRAINING
    if isinstance(task.channel, Responses) and not task.channel.is_static:
        warn("the channels are a list, so training has those that a run reports; give it others")
    link = links.new_link(task)

    def batch(number: int) -> Any:
        snr_db = np.random.default_rng([seed, number]).uniform(low, high)
        point = with_values(task, {"snr_db": snr_db, "seed": seed})
        draws = loaded(drawn(point, number * batch_draws, (number + 1) * batch_draws))
        inputs = inputs_of(draws, slice(0, batch_draws), task.setup.blocks)
        wanted = [name for names in (x, y) for name in listed_names(names) if name not in inputs]
        trusted = inputs | {"frame": TrustedFrame(*inputs["frame"])}
        signals = inputs | links.call(link, trusted, tuple(dict.fromkeys(wanted)))
        given = picked(list(inputs) if x is None else x, signals)
        if y is None:
            return given
        masks = {k: _mask(k, signals[k], inputs["frame"], task.setup.code) for k in listed_names(y)}
        return given, picked(y, signals), picked(y, masks)

    return made_by(_in_turn(batch), tf.data.Dataset.range(1).repeat(), batch(0))


def _in_turn(batch: Callable[[int], Any]) -> Callable[[int], Any]:
    """A function that gives the next batch at each call, so an epoch goes on where the last ended.

    A thread makes the batches ahead, while the model trains on the earlier ones.
    """
    pool, numbers, pending = ThreadPoolExecutor(1), itertools.count(), deque[Future[Any]]()

    def following(_: int) -> Any:
        while len(pending) <= _BATCHES_AHEAD:
            pending.append(pool.submit(batch, next(numbers)))
        return pending.popleft().result()

    return following


def _range(snr_db: Any, default: list[float]) -> tuple[float, float]:
    ends = np.ravel(default if snr_db is None else snr_db)
    if ends.dtype.kind not in "iuf" or len(ends) not in (1, 2) or not (np.abs(ends) <= 200).all():
        raise FmgscError(f"snr_db must be one SNR, or the two ends of a range, not {snr_db!r:.60}")
    return float(ends.min()), float(ends.max())


def _mask(name: str, values: Array, frame: Frame, code: Code) -> Array:
    """Padding is sent too, but only its places behind the interleaver are known."""
    sent = frame.codewords[:, -1]
    is_sent = np.ones((), bool)
    if name in ("interleaved", "llr"):
        is_sent = np.arange(values.shape[1]) < sent[:, None]
    elif name in ("coded", "deinterleaved", "bits", "decoded"):
        sizes = code.payloads(frame) if name in ("bits", "decoded") else sent
        is_sent = np.arange(values.shape[1]) < (sizes * frame.is_data)[:, None]
    elif name in ("symbols", "grid", "equalized", "equalized_grid"):
        is_sent = frame.labels[:, None] > 0
    return np.broadcast_to(is_sent, np.shape(values)).astype(np.float32)
