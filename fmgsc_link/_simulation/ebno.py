"""`ebno_db`: the SNR at which a link spends that energy on each information bit.

Eb/N0 is the SNR over the rate. But a scheme that leaves weak subcarriers unused sends a lower rate
at a lower SNR, so the SNR has to be solved for. That is done on draws of their own, so that it
depends neither on the seed nor on the stop rule.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._simulation.draws import drawn, loaded, planned, spans
from fmgsc_link._simulation.task import Task, with_values
from fmgsc_link.parts import Draws
from fmgsc_link.parts._loading import energy_and_bits
from fmgsc_link.parts._sources import Responses

_FIRST_LOOK = 64  # If the rate of so many draws does not change with the SNR, they are enough.
_MOST_DRAWS = 4096
_MOST_GAINS = 1 << 22
_STEP_DB = 3.0
_MOST_STEPS = 20


def at_ebno(task: Task) -> Task:
    """The task at the SNR that gives its `ebno_db`, in the mean over the channel's draws."""
    setup, nominal = task.setup, task.setup["snr_db"]

    def spent(snr_db: float, draws: int) -> Array:
        tried = with_values(task, {"snr_db": snr_db, "seed": 0})
        return _spent(tried, planned, draws)

    def excess_db(snr_db: float, draws: int) -> float:
        energy, bits = spent(snr_db, draws).sum(axis=1)
        if not bits:
            raise FmgscError(f"ebno_db: at an SNR of {snr_db:g} dB, this scheme sends no bits")
        return float(10 * math.log10(radiated * energy / bits) - setup["ebno_db"])

    draws = min(_MOST_DRAWS, _MOST_GAINS // setup.subcarriers)
    if isinstance(task.channel, Responses):
        draws = min(len(task.channel.responses), _MOST_DRAWS)
    few = min(draws, _FIRST_LOOK)
    radiated = _radiated_share(task, few)
    start = nominal - excess_db(nominal, few)  # The answer, if the rate is the same everywhere.
    if abs(start - nominal) < 1e-6:
        return task
    if abs(excess_db(start, few)) > 1e-6:
        step = -math.copysign(_STEP_DB, excess_db(start, draws))
        for _ in range(_MOST_STEPS):
            if excess_db(start + step, draws) * step >= 0:
                break
            start += step
        else:
            raise FmgscError(f"ebno_db: no SNR gives this scheme {setup['ebno_db']:g} dB")
        start = brentq(excess_db, start, start + step, (draws,), xtol=2e-3)
    return with_values(task, {"snr_db": round(start, 2)})


def _radiated_share(task: Task, draws: int) -> float:
    """What an amplifier leaves of the energy. It hardly depends on the SNR, so one look will do."""
    if not (task.setup.is_shaped and task.setup.has_signal):
        return 1.0
    unseeded = with_values(task, {"seed": 0})
    leaving, entering = (_spent(unseeded, stage, draws)[0].sum() for stage in (loaded, planned))
    return float(leaving / entering) if entering else 1.0


def _spent(task: Task, stage: Callable[[Draws], Draws], draws: int) -> Array:
    """`[2, draws]`: the energy and the bits of the first draws, when they have come so far."""
    return np.hstack([energy_and_bits(stage(drawn(task, *x))) for x in spans(task, 0, draws)])
