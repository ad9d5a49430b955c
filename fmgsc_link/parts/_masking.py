"""Loading under a power mask, for any scheme.

The mask is split into a shape, which the scheme sees as a part of the channel, and one limit on the
power that it may give to any subcarrier. Whatever it does within that limit and its mean power of 1
then keeps both the mask and the total power.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.pilots.plan import FAINTEST

if TYPE_CHECKING:
    from fmgsc_link.parts._setup import Setup


def filled(mask: Array) -> Array:
    """The most even powers min(mask, level) that have a mean of 1; the mask, if it has less."""
    rising = np.sort(mask)
    below = np.r_[0, rising.cumsum()[:-1]]
    return np.asarray(np.minimum(mask, ((len(mask) - below) / np.arange(len(mask), 0, -1)).max()))


def splits(mask: Array) -> list[tuple[Array, float]]:
    """Shapes with their limits. The first suits a scheme that uses the whole band.

    The second lets one that leaves subcarriers unused raise the others up to the mask.
    """
    shape = filled(mask)
    found = [(shape, float((mask / shape).min()))]
    if mask.mean() > 1 and mask.min() < mask.max():
        found.append((mask / mask.max(), float(mask.max())))
    return found


def loaded_under(
    mask: Array, load: Callable[[Array, "Setup"], Allocation], snr: Array, setup: "Setup"
) -> Allocation:
    """What `load` gives under a mask. An adaptive rule takes the better split for each draw."""
    options = []
    for shape, limit in splits(mask)[: 2 if setup.rule.adaptive else 1]:
        allocation = load(snr * shape, setup._limited(limit))
        options.append(replace(allocation, power=allocation.power * shape))
    first, last = options[0], options[-1]
    is_better = (last.rate > first.rate)[:, None]
    pairs = zip(vars(last).values(), vars(first).values(), strict=True)
    return Allocation(*(np.where(is_better, *pair) for pair in pairs))


def predicted(snr: Array, setup: "Setup") -> tuple[Array, Array]:
    """`Waveform.predict`, under any mask."""
    if setup._mask is None:
        return setup.waveform.predict(snr, setup)
    free = setup._mask > 0
    share = free.mean()
    rates = [
        setup.waveform.predict(
            np.ascontiguousarray(snr[:, free]) * shape / share, setup._limited(limit)
        )
        for shape, limit in splits(setup._mask[free] * share)
    ]
    continuous, quantized = share * np.max(rates, axis=0)
    return continuous, quantized


def pilot_power(setup: "Setup") -> Array:
    """`[N]`, over P/N. In a notch it is next to nothing, so that it can still be divided by."""
    if setup._mask is None:
        return np.ones(len(setup.band))
    return np.asarray(np.maximum(filled(setup._mask), FAINTEST))
