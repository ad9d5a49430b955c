"""Whether and how a point's link will run. Importing this module loads TensorFlow."""

from collections.abc import Iterator, Sequence

from fmgsc_link._compute.shortcuts import shortcuts_of
from fmgsc_link._link.sinr import capacity_snr_db
from fmgsc_link._scenario.scenario import Scenario
from fmgsc_link._simulation.draws import drawn, inputs_of
from fmgsc_link._simulation.links import new_link, route_of
from fmgsc_link._simulation.own_code.checker import OwnCodeChecker
from fmgsc_link._simulation.own_code.trial import own_layers
from fmgsc_link._simulation.task import Own, Task, Thresholds, by_rate_and_order
from fmgsc_link.models._fusion import Fused, is_stock
from fmgsc_link.models._shortcuts import taken
from fmgsc_link.models._step import Signals, Step
from fmgsc_link.parts._draws import silence
from fmgsc_link.parts._kinds import measured_modes
from fmgsc_link.parts._setup import Setup


def check_links(scenario: Scenario) -> None:
    """Try the user's layers and parts in each scheme's link, as a run would before it counts."""
    checker = OwnCodeChecker()
    for label in scenario.labels:
        setup = scenario.select(label, None)[0].setup
        setup = setup.changed({"adaptation.margin_db": 0.0})
        thresholds = _by_gap(setup) if setup.rule.calibrated else None
        checker.checked(Task(setup, setup.channel, thresholds))


def _by_gap(setup: Setup) -> Thresholds:
    """The paper's formula stands in for thresholds, which may take long to measure."""
    gap_db, modes = setup["adaptation.gap_db"], measured_modes(setup)
    needs_db = {(str(rate), b): gap_db + capacity_snr_db(float(b * rate)) for rate, b in modes}
    return by_rate_and_order(needs_db, setup)


def explain(setup: Setup) -> Iterator[str]:
    """A line for each segment of stages, and one for each shortcut that could end in it."""
    if not setup.has_signal:
        yield "No waveform is sent."
        return
    outputs = ["bit_errors", "squared_error"] if "link" in setup["measure"] else ["papr_db"]
    task = Task(setup, setup.channel, own=Own(own_layers(setup)))
    link, draws = new_link(task), drawn(task, 0, 1)
    draws.allocation = silence(1, setup)  # It needs no thresholds.
    inputs = inputs_of(draws, slice(0, 1), setup.measured_blocks)
    route = route_of(link, inputs, outputs)
    for segment in route.segments:
        if isinstance(segment, Step):
            yield f"NumPy, on one thread at a time: {segment.name} ({segment.layer.__name__})"
        elif isinstance(segment, Fused):
            yield f"Fused kernels: {_listed(segment.steps)}"
            yield from _shortcuts(segment, inputs)
        else:
            own = [step for step in segment.steps if not is_stock(step.layer)]
            cause = f"of your {_listed(own)}" if own else "of the back end"
            yield f"A TensorFlow graph, because {cause}: {_listed(segment.steps)}"


def _listed(steps: Sequence[Step]) -> str:
    """Helpers between the stages, which have their names in brackets, are left out."""
    return ", ".join(dict.fromkeys(x.name for x in steps if not x.name.startswith("("))) or "glue"


def _shortcuts(fused: Fused, inputs: Signals) -> Iterator[str]:
    rows = {row.steps[-1].writes: row for row in taken(fused.rows, inputs)}
    within = {step.writes for row in rows.values() for step in row.steps[:-1]}
    for step in fused.steps:
        row = rows.get(step.writes)
        if row:
            yield f"  one kernel for {_listed(row.steps)}"
        for short in () if step.writes in within else shortcuts_of(step.layer.array_function):
            if len(short.replaced) > (len(row.steps) if row else 0):
                stages = f"{len(short.replaced)} stages up to {step.name}"
                yield f"  no single kernel for the {stages}, which needs {short.needs}"
