"""Has each different link audited, and says in words what does not add up."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from fmgsc_link._results.counts import Counts, Ratio
from fmgsc_link._results.store import Store
from fmgsc_link._scenario.expand import Point
from fmgsc_link._simulation.execution.executors import Executor
from fmgsc_link._simulation.execution.progress import Report
from fmgsc_link._simulation.execution.schedule import complete
from fmgsc_link._simulation.task import Task, with_values
from fmgsc_link.parts._kinds import Hardware
from fmgsc_link.parts._part import is_users, role_of

_FIRST_LOOK, _SECOND_LOOK = 2, 32  # Draws. The second look follows only if the first raises doubts.
_FEWEST_SYMBOLS = 1 << 12  # In the first look. Short draws come in greater numbers.
_SHORTER = 8
_FEWEST_BLOCKS = 64
_POWER_DB, _ERROR_DB = 0.3, 3.0  # What is let pass.
_WORSE = 1.5  # At a low SINR, feedback may raise the wrong bits by less than this factor.
_GARBLED = 0.25  # A BER.
_SIGMAS = 5  # Standard deviations of chance that a finding must exceed.


def audit_warnings(
    points: Sequence[Point], tasks: Sequence[Task], executor: Executor, store: Store, report: Report
) -> list[str]:
    """Audit each curve at its two ends: the low one has bit errors, the high one little noise."""
    curves: dict[tuple[str, str], list[Task]] = {}
    for point, task in zip(points, tasks, strict=True):
        keys = [x for x in point.swept.items() if x[0] != "seed" and not x[0].startswith("stop.")]
        if task.setup.has_signal:
            curves.setdefault((point.label, repr(keys)), []).append(task)
    ends = {
        end(curve, key=lambda task: task.setup["snr_db"]): label
        for (label, _), curve in curves.items()
        for end in (max, min)
    }

    def with_findings(some: Sequence[Task], draws: int) -> dict[Task, dict[str, str]]:
        audits = {task: _look(task, draws) for task in some}
        complete(list(audits.values()), executor, store, lambda _, share: report("Checking", share))
        found = {k: dict(_findings(store.tally(x.plan).counts)) for k, x in audits.items()}
        return {task: findings for task, findings in found.items() if findings}

    warnings: dict[tuple[str, str], str] = {}
    for task, findings in with_findings(
        list(with_findings(list(ends), _FIRST_LOOK)), _SECOND_LOOK
    ).items():
        for check, text in findings.items():
            place = f"{ends[task]} at {task.setup['snr_db']:g} dB"
            warnings.setdefault((ends[task], check), f"audit of {place}: {text}. {_cause(task)}")
    return list(warnings.values())


def _look(task: Task, draws: int) -> Task:
    """The audit of so many draws, or of more if they are short."""
    setup = task.setup
    changes = task.own.names or setup.pilots.any or any(x.random for x in setup.parts.values())
    if "link" in setup["measure"] and not (
        changes or setup["waveform.blocks"] or setup.code_family.fills_slots
    ):
        # Later blocks are like the first. The default has room for many codewords in each group.
        blocks = max(setup.blocks // _SHORTER, min(setup.blocks, _FEWEST_BLOCKS), setup.papr_blocks)
        task = with_values(task, {"waveform.blocks": blocks})
    symbols = _FIRST_LOOK * task.setup.blocks * len(setup.band)
    return replace(task, audited=draws * min(math.ceil(_FEWEST_SYMBOLS / symbols), 16))


def _db(ratio: Ratio) -> float:
    """0 if there is nothing to judge."""
    return 10 * math.log10(max(ratio.value, 1e-30)) if ratio.y else 0.0


def _exceeds(count: float, other: float) -> bool:
    """Whether one count of errors is above another by more than chance."""
    return math.sqrt(count) > math.sqrt(other) + _SIGMAS / 2


def _findings(counts: Counts) -> Iterator[tuple[str, str]]:
    chance_db = 10 * math.log10(1 + _SIGMAS / math.sqrt(max(counts["symbols"].x, 1)))
    power_db, radiated_db = _db(counts["power"]), _db(counts["radiated power"])
    if radiated_db > _POWER_DB + chance_db:  # An amplifier may well lower it.
        power_db = radiated_db
    if not abs(power_db) <= _POWER_DB + chance_db:
        yield "power", f"the transmitted power is {power_db:+.1f} dB off what the SNR assumes"
    if not abs(error_db := _db(counts["symbol error"])) <= _ERROR_DB + chance_db:
        yield "symbols", f"the symbols' error is {error_db:+.1f} dB off what the receiver claims"
    most, claimed, least = (
        counts[f"wrong bits {x}"] for x in ("at most", "as claimed", "at least")
    )
    if _exceeds(claimed.x, most.y) or _exceeds(least.y, claimed.x):
        yield "bits", f"{claimed.x:.0f} coded bits are wrong where their LLRs say {claimed.y:.0f}"
    if (share := counts["capacity"].value) > 1:
        yield "capacity", f"the throughput is {share:.2f} times the channel's capacity"
    if (ber := counts["clean"].value) > _GARBLED:
        yield "clean", f"the BER is {ber:.2f} at an SINR that should leave almost no error"
    if _exceeds((passes := counts["first pass"]).x, _WORSE * passes.y):
        yield "passes", f"feedback leaves {passes.x:.0f} wrong bits, but MMSE only {passes.y:.0f}"
    if counts["PAPR"].y and not counts["PAPR"].value < 1:
        yield "PAPR", "the PAPR is no lower than without its reduction"


def _cause(task: Task) -> str:
    setup = task.setup
    suspects = [f"your layer for '{place}'" for place in setup.own_layers]
    suspects += [role_of(x) for x in setup.parts.values() if is_users(x)]
    if made := [f"'{place}'" for place in task.own.layers if place not in setup.own_layers]:
        suspects[-1] += f" (at {', '.join(made)})"
    if task.channel.outlasts(setup["waveform.cyclic_prefix"]):
        suspects.append("the short prefix")
    if not task.own.layers:
        hardware = [kind for kind, x in setup.parts.items() if isinstance(x, Hardware)]
        suspects += [kind.rpartition(".")[2] for kind in hardware]
        suspects += ["the channel's estimate"] * bool(setup.pilots.any)
        suspects += ["wrong decisions that are fed back"] * setup.equalizer.iterates
        suspects += ["the pulse's span"] * (setup.is_shaped and not suspects)
    return f"The likely cause is {' or '.join(suspects or ['a fault of this package'])}"
