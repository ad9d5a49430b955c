"""A channel that moves within a draw.

Its taps are drawn at knots, so close that the largest Doppler shift turns through at most
0.15 rad between two, and run straight from knot to knot.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, cast

import numpy as np
from scipy.special import j0

from fmgsc_link._common import Array
from fmgsc_link._compute.simd import LANES
from fmgsc_link._link.sinr import coherence
from fmgsc_link.parts import Draws, Feature, Setup, key
from fmgsc_link.parts._kinds import Estimation
from fmgsc_link.parts._part import NEEDS_SIGNAL, Remarks
from fmgsc_link.parts._registry import enter

_TURN = 0.15  # In radians, from knot to knot.
_MOST_TURN = 0.5  # The same, where knots cannot stand closer than one vector.
_SMALL_TURN = 0.6  # Over a draw. The correlation then stays above 0.9.
_LONGEST = 64  # Vectors between two knots.
_MOST_VALUES = 1 << 26


def interference(doppler: float, size: int) -> float:
    """The share of the power that a block's mean response does not account for.

    It is 1 − Σ J0(doppler × (m − n)) / N², over all pairs m, n of a block's samples.
    """
    return 1 - coherence(j0(doppler * np.arange(size)))


def _estimation_error(setup: Setup) -> float:
    """What motion adds to the error of an estimate that is held, or interpolated between pilots.

    For ĥ = (1 − a) h₁ + a h₂, it is E|h − ĥ|² = 1 + E|ĥ|² − 2 E[h ĥ*], each correlation a J0.
    """
    times, before, share = setup.pilots.interpolation(setup.blocks)
    now = np.flatnonzero(~setup.pilots.is_pilot(setup.blocks))
    turn = setup.channel.doppler * setup.grid.period
    first, second = times[before], times[np.minimum(before + 1, len(times) - 1)]
    power = (1 - share) ** 2 + share**2 + 2 * share * (1 - share) * j0(turn * (second - first))
    match = (1 - share) * j0(turn * (now - first)) + share * j0(turn * (second - now))
    return max(float(np.mean(1 + power - 2 * match)), 0.0)


def leftover(setup: Setup) -> float:
    """The inter-carrier interference, and the estimate's ageing unless the estimator counts it."""
    is_counted = cast(Estimation, setup.parts["estimator"]).counts_motion
    missed = _estimation_error(setup) if setup.pilots.any and not is_counted else 0.0
    return interference(setup.channel.doppler, setup.subcarriers) + missed


def knot_spacing(doppler: float) -> int:
    """Samples between knots, in whole vectors."""
    return LANES * min(max(int(_TURN / doppler / LANES), 1), _LONGEST)


def _knots(setup: Setup, blocks: int) -> int:
    period = setup.grid.period
    return int(
        len(setup.pilots.is_pilot(blocks)) * period // knot_spacing(setup.channel.doppler) + 2
    )


def _drift_values(setup: Setup) -> int:
    """The taps of one draw: at each knot, or on the tensorflow back end at each sample."""
    each = knot_spacing(setup.channel.doppler) if setup["backend"] == "tensorflow" else 1
    return (
        _knots(setup, setup.blocks) * each * setup.antenna_pairs * len(setup.channel.power_profile)
    )


class Motion(Feature):
    random: ClassVar = True

    time_varying: bool = key(False, "`speed_kmh` or `doppler_hz` moves the taps sample by sample.")

    def is_on(self, setup: Setup) -> bool:
        return self.time_varying and bool(
            setup.get("channel.speed_kmh") or setup.get("channel.doppler_hz")
        )

    def idle(self, setup: Setup) -> Remarks:
        if not self.is_on(setup):
            yield "channel.time_varying", "a built-in fading model and channel.speed_kmh above 0"

    def faults(self, setup: Setup) -> Remarks:
        name = "channel.time_varying"
        if not setup.channel.doppler:
            yield name, "this channel cannot move within a draw"
        elif setup.channel.doppler * LANES > _MOST_TURN:
            name = "channel.speed_kmh" if setup["channel.speed_kmh"] else "channel.doppler_hz"
            yield name, "the Doppler shift cannot be over 0.5% of the sample rate"
        elif len(setup.channel.power_profile) > setup.subcarriers:
            yield name, "a channel that is longer than a block cannot move"
        elif setup.has_signal and _drift_values(setup) > _MOST_VALUES:
            yield "waveform.blocks", "a draw cannot hold so many moving taps; lower this"
        elif not setup.has_signal:
            yield name, NEEDS_SIGNAL

    def cautions(self, setup: Setup) -> Remarks:
        samples = setup.blocks * setup.grid.period
        if setup.channel.doppler * samples < _SMALL_TURN:
            return
        if setup.rule.adaptive and not setup["adaptation.feedback_delay_ms"]:  # Else it is meant.
            yield (
                "waveform.blocks",
                f"a draw lasts {1e3 * samples / setup.sample_rate_hz:.3g} ms with one "
                "allocation, and the moving channel outruns that",
            )
        if setup.pilots.any and not setup.pilots.recur:
            yield "estimation.pilot_interval", "without it, the moving channel outruns its estimate"

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._channels.motion import layers

        spacing = knot_spacing(setup.channel.doppler)
        backend = setup["backend"]
        receiver: list[Any] = [
            layers.NoiseFloor(
                leftover(setup) * setup.grid.signal_scale,
                backend=backend,
            )
        ]
        if not setup.pilots.any:
            receiver += [
                layers.MeanResponse(spacing, setup["waveform.cyclic_prefix"], backend=backend)
            ]
        return {
            "channel": layers.MovingChannel(spacing, backend=backend),
            "new:true_taps": layers.TrueTaps(spacing, backend=backend),
            "after:received": receiver,
        }

    def inputs(self, draws: Draws, span: slice, blocks: int) -> Mapping[str, Array]:
        setup = draws.setup
        spacing = knot_spacing(setup.channel.doppler)
        knots = _knots(setup, blocks)
        return {"drift": draws.process[span].drift(spacing, knots)}

    def before_allocation(self, draws: Draws) -> None:
        setup = draws.setup
        draws.noise += interference(setup.channel.doppler, setup.subcarriers)
        draws.known_noise += leftover(setup)


enter("feature", "channel.motion", Motion)
