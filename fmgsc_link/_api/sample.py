"""`sample`: a few draws of one point, to study layer by layer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fmgsc_link._api.run import Source
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._scenario.expand import Point
from fmgsc_link._scenario.scenario import as_scenario
from fmgsc_link._simulation.calibration.calibrator import Calibrator
from fmgsc_link._simulation.draws import drawn, inputs_of, loaded
from fmgsc_link._simulation.execution.executors import open_executor
from fmgsc_link._simulation.execution.progress import progress_bar
from fmgsc_link._simulation.study import make_task

if TYPE_CHECKING:
    from fmgsc_link.models import Link

Names = str | Sequence[str] | None


def listed_names(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def picked(names: str | Sequence[str], signals: Mapping[str, Any]) -> Any:
    """One name gives its signal, and several a dict."""
    return signals[names] if isinstance(names, str) else {name: signals[name] for name in names}


@dataclass(frozen=True)
class Sample:
    """Draws as `run` sends them: `link(inputs)` gives every signal.

    They are not tilted for importance sampling, and of several frames they have the first.

    Attributes:
        taps: `[draws, taps]`, the impulse responses; several antennas add a second axis.
        response: `[draws, N]`, the frequency responses.
        allocation: What the scheme sends on them.
        link: The Keras model.
        inputs: Its inputs.
    """

    taps: Array
    response: Array
    allocation: Allocation
    link: "Link"
    inputs: dict[str, Any]
    _inputs_of: Callable[[slice], dict[str, Any]] | None = None

    def dataset(
        self,
        x: str | Sequence[str] | None = None,
        y: str | Sequence[str] | None = None,
        *,
        batch_draws: int = 1,
    ) -> Any:
        """The draws as a `tf.data.Dataset` for `fit`, `evaluate` and `predict`.

        Args:
            x: The inputs and signals that a model gets; by default, the inputs of the link.
            y: Those that it is to give, if any.
            batch_draws: The draws in a batch.

        One name gives its tensor, and a list gives a dict. The signals are made when they are read.
        """
        from fmgsc_link._compute.framework import tf

        if batch_draws < 1 or self._inputs_of is None:
            raise FmgscError(
                "a data set needs a sample from `sample`, and at least one draw a batch"
            )
        inputs_of = self._inputs_of
        parts = [list(self.inputs) if x is None else x] + [y] * (y is not None)
        names = [name for part in parts for name in listed_names(part)]

        def batch(first: int) -> Any:
            inputs = inputs_of(slice(first, first + batch_draws))
            signals = inputs | self.link(
                inputs, outputs=[name for name in names if name not in inputs]
            )
            chosen = [picked(part or (), signals) for part in parts]
            return tf.nest.map_structure(np.asarray, chosen[0] if y is None else tuple(chosen))

        return made_by(batch, tf.data.Dataset.range(0, len(self.taps), batch_draws), batch(0))


def made_by(batch: Callable[[int], Any], numbers: Any, example: Any) -> Any:
    """A data set of the batch of each of the `numbers`.

    `from_generator` would set the allocator of the whole process to a slow mode. The set is not
    prefetched: an iterator that is dropped keeps Python's lock while it waits for its prefetching
    thread, which needs that lock to end, so the program would hang.
    """
    from fmgsc_link._compute.framework import tf
    from fmgsc_link._compute.graph import call_numpy
    from fmgsc_link._layers.arguments import signature

    def in_graph(number: Any) -> Any:
        return call_numpy(lambda number: batch(int(number)), {"number": number}, signature(example))

    options = tf.data.Options()
    options.experimental_optimization.inject_prefetch = False
    return numbers.map(tf.autograph.experimental.do_not_convert(in_graph)).with_options(options)


def sample(
    scenario: Source,
    draws: int = 1,
    *,
    first: int = 0,
    scheme: str | None = None,
    snr_db: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    layers: Mapping[str, Any] | None = None,
) -> Sample:
    """The link and its inputs for `draws` channel draws, from number `first` on.

    `scheme`, a label, and `snr_db` choose the point if the scenario has several.

    >>> drawn = sample("quickstart", 3, scheme="FMG-SC K=2, calibrated", snr_db=20)
    >>> drawn.link(drawn.inputs)["symbols"].shape
    TensorShape([3, 1024, 64])
    """
    chosen = as_scenario(scenario, overrides).with_own(layers, None)
    point, *others = chosen.select(scheme, snr_db)
    if others:
        raise FmgscError(
            f"{chosen.name}: {len(others) + 1} points match; choose one with scheme (one of "
            f"{chosen.labels}) and snr_db, and give any other swept key one value"
        )
    return sample_point(point, draws, first)


def sample_point(point: Point, count: int, first: int) -> Sample:
    """`sample`, once the point is chosen."""
    if count < 1 or not 0 <= first < 2**53:
        raise FmgscError("give at least one draw, and count draws from 0")
    from fmgsc_link._simulation.links import new_link

    setup = point.setup
    with open_executor(None, None) as executor, progress_bar(False) as report:
        task = make_task(setup, Calibrator(executor, report))
    draws = loaded(drawn(task, first, first + count))

    def inputs(span: slice) -> dict[str, Any]:
        return inputs_of(draws, slice(span.start, min(span.stop, count)), setup.blocks)

    link = new_link(task)
    everything = inputs(slice(0, count))
    link.note_shapes(everything)
    allocation = draws.grid.with_guards(draws.allocation)
    return Sample(draws.taps, draws.response, allocation, link, everything, inputs)
