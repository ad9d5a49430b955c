"""Single draws as the independent units that intervals rest on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmgsc_link._common import Array
from fmgsc_link._results.counts import WEIGHT, Counts, Ratio, Share


def kept_draws(shares: list[Share], name: str) -> pd.DataFrame:
    """The numerator `x` and the denominator `y` of a ratio, weighted, by `seed` and `draw`."""
    draws = _as_kept(shares, name)
    if name != WEIGHT and any(share.counts.is_weighted for share in shares):
        return draws.mul(_as_kept(shares, WEIGHT)["x"].reindex(draws.index), axis=0)
    return draws


def _as_kept(shares: list[Share], name: str) -> pd.DataFrame:
    pieces = [
        np.vstack([np.full(pairs.shape[1], number), first + np.arange(pairs.shape[1]), pairs])
        for number, share in enumerate(shares)
        for first, pairs in share.counts.kept.get(name, [])
    ]
    number, draw, x, y = np.hstack([np.zeros((4, 0)), *pieces])
    seeds = np.array([share.seed for share in shares])[number.astype(int)]
    return pd.DataFrame({"x": x, "y": y}, pd.MultiIndex.from_arrays([seeds, draw.astype(int)]))


def channel_sums(draws: pd.DataFrame, channels: int | None) -> Array:
    """The columns of `kept_draws`, added over the draws that are one of a list's `channels`."""
    if channels:
        draws = draws.groupby(draws.index.get_level_values(1).to_numpy() % channels).sum()
    return draws.to_numpy().T


def by_channel(total: Counts, shares: list[Share], channels: int | None) -> Counts:
    """The counts with each of a list's `channels` as one unit, however often it was used.

    New bits and noise on the same channel say nothing new about other channels.
    """
    distinct = min(channels or total.draws, max(share.counts.draws for share in shares))
    if not channels or distinct == total.draws:
        return total
    ratios = dict(total.ratios)
    for name, ratio in total.ratios.items():
        draws = kept_draws(shares, name)
        if len(draws) == total.draws:
            ratios[name] = Ratio.of(*channel_sums(draws, channels))
        elif ratio.units == total.draws:
            ratios[name] = _as_copies(ratio, distinct)
    return replace(total, ratios=ratios)


def _as_copies(ratio: Ratio, distinct: int) -> Ratio:
    """The worst case, for draws that were not kept: each use of a channel came out the same."""
    uses = ratio.units / distinct
    return ratio._replace(
        units=distinct,
        xx=ratio.xx * uses,
        xy=ratio.xy * uses,
        yy=ratio.yy * uses,
        hits=float(np.ceil(ratio.hits / uses)),
        largest=min(ratio.largest * uses, ratio.x),
    )
