"""The keys that say when a point has enough draws, and which answers the run is to give."""

from collections.abc import Mapping
from typing import Any

from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._setup import Setup

_REQUIRED = ("ber", "bler", "bler_residual", "throughput")
_COLUMNS = {"link": ("ber", "bler", "throughput"), "rate": ("rate_gap", "rate_quantized")}


def precise_column(setup: Setup) -> str:
    """The column that `stop.precision` holds for."""
    default = setup.target[0] if "link" in setup["measure"] else "rate_gap"
    return str(setup["stop.precision_of"] or default)


def required_levels(values: Mapping[str, Any]) -> list[tuple[str, float]]:
    """Each column and value whose SNR these dotted keys ask for."""
    return [(y, level) for y in _REQUIRED for level in values.get(f"required_snr.{y}") or ()]


def idle(setup: Setup) -> Remarks:
    """See `Part.idle`."""
    if not setup["stop.precision"]:
        yield "stop.precision_of", "stop.precision"
    if "link" not in setup["measure"] or setup.rule.adaptive:
        yield "stop.floor", '"link" in measure, and a fixed order or rate'
    if not setup.retransmission:
        yield "required_snr.bler_residual", "a protocol that retransmits"
    if not required_levels(setup):
        for name in "baseline", "search":
            yield f"required_snr.{name}", "a ber, bler or throughput under [required_snr]"


def faults(setup: Setup) -> Remarks:
    """See `Part.faults`."""
    if "link" not in setup["measure"]:
        for y, _ in required_levels(setup):
            yield f"required_snr.{y}", 'needs "link" in measure'
    if not setup["stop.precision"]:
        return
    # Any other metric with intervals has a column of its own name.
    metrics = [name for name in setup["measure"] if name.isidentifier()]
    offered = [x for name in metrics for x in _COLUMNS.get(name, [name])]
    offered = ["rate_sent", *(x for x in offered if x not in ("papr", "spectrum"))]
    offered += ["bler_residual"] * bool(setup.retransmission and "link" in setup["measure"])
    if precise_column(setup) not in offered:
        yield "stop.precision_of", f"must be one of the measured {', '.join(offered)}"
    if "link" in setup["measure"] and not setup["stop.max_bits"]:
        yield "stop.precision", "has no effect with stop.max_bits = 0"
