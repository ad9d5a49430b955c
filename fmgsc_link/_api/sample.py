"""`sample`: a few draws of one point, to study layer by layer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fmgsc_link._allocation.allocation import Allocation
from fmgsc_link._api.run import Source, make_task, own_layers
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._scenario.expand import Point
from fmgsc_link._scenario.scenario import Scenario, as_scenario
from fmgsc_link._simulation.calibration import Calibrator
from fmgsc_link._simulation.draws import prepare
from fmgsc_link._simulation.executors import open_executor
from fmgsc_link._simulation.progress import progress_bar

if TYPE_CHECKING:
    from fmgsc_link.models import Link


@dataclass(frozen=True)
class Sample:
    """Draws exactly as `run` sends them: `link(inputs)` gives every signal.

    Attributes:
        taps: `[draws, taps]`, the impulse responses.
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
    loaded = as_scenario(scenario, overrides)
    point, *others = loaded._select(scheme, snr_db)
    if others:
        raise FmgscError(
            f"{loaded.name}: {len(others) + 1} points match; choose one with scheme (one of "
            f"{loaded.labels}) and snr_db, and give any other swept key one value"
        )
    return sample_point(loaded, point, draws, first, layers)


def sample_point(
    scenario: Scenario, point: Point, count: int, first: int, layers: Mapping[str, Any] | None
) -> Sample:
    """`sample`, once the point is chosen."""
    if count < 1 or not 0 <= first < 2**53:
        raise FmgscError("give at least one draw, and count draws from 0")
    from fmgsc_link._simulation.links import new_link

    own = own_layers(scenario, point, layers)
    with open_executor(None, None) as executor, progress_bar(False) as report:
        task = make_task(scenario, point, own, Calibrator(executor, report, own))
    draws = prepare(task, first, first + count)
    inputs = draws.inputs(slice(0, count), point.settings.blocks)
    return Sample(draws.taps, draws.response, draws.allocation, new_link(task), inputs)
