"""Importance sampling of deep fades: its key, and how its proposal is fitted to a link.

The link runs on trial draws, which no result counts. With x_i errors on draw i, of weight w_i, the
shares α are those that minimise the estimate's second moment Σ w_i x_i² weight_α(h_i). That is
convex in α; see He and Owen, "Optimal mixture weights in multiple importance sampling", 2014.
"""

import itertools
import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from fmgsc_link._channels.importance.proposal import Families, Proposal, Tilted
from fmgsc_link._common import Array
from fmgsc_link._results.counts import MOST_WEIGHT, Counts
from fmgsc_link.parts import Feature, Setup, key
from fmgsc_link.parts._blocks import has_one_order
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter
from fmgsc_link.parts._sources import draws_at_once

_NAME = "channel.sampling"
_REVISION = "tilted 2"
_MOST_PATHS = 64  # The work and the memory of a proposal grow with their square.
_TRIAL_SEED = 0x1A7_5EED  # The same for every scenario, so that all seeds share a proposal.
_ROUNDS, _TRIAL_DRAWS = 3, 1024
_ITERATIONS = 60
_SPARE = 0.25  # The share that goes to the families' neighbours, lest the trials have missed any.
_NEGLIGIBLE = 2e-3
_FEW_CODEWORDS, _LITTLE_PADDING = 2, 0.015


class ImportanceSampling(Feature):
    sampling: Literal["plain", "importance"] = key(
        "plain", "`importance` draws deep fades of a built-in model more often, and weights them."
    )

    def is_on(self, setup: Setup) -> bool:
        return self.sampling == "importance"

    def idle(self, setup: Setup) -> Remarks:
        if self.is_on(setup) and setup.channel.rayleigh is None:
            yield _NAME, "a built-in fading model"

    def faults(self, setup: Setup) -> Remarks:
        if (model := setup.channel.rayleigh) and (paths := len(model.paths)) > _MOST_PATHS:
            yield _NAME, f"importance sampling takes at most {_MOST_PATHS} paths, not {paths}"

    def cautions(self, setup: Setup) -> Remarks:
        if "link" not in setup["measure"]:
            yield _NAME, f"no effect with measure = {', '.join(setup['measure'])}"

    def default_blocks(self, setup: Setup) -> int | None:
        """A few codewords with little padding, if more blocks would change nothing but the time.

        That holds for one stream of one order on all subcarriers, on a channel that stays known.
        """
        varies = setup.pilots.any or any(part.random for part in setup.parts.values())
        if varies or "link" not in setup["measure"] or not has_one_order(setup):
            return None
        codeword = setup.code.lengths[0] / (setup["adaptation.bits_per_symbol"] * len(setup.band))
        counts = itertools.count(math.ceil(_FEW_CODEWORDS * codeword))
        return next(int(x) for x in counts if x % codeword <= _LITTLE_PADDING * x)

    def tuned(self, setup: Setup, trial: Callable[[Setup], Counts]) -> Setup:
        if "link" not in setup["measure"]:
            return setup
        families = Families.of(setup)
        every = np.arange(len(families.listed))
        shares = even = np.full(len(every), 1 / len(every))
        limits = {"stop.realizations": _TRIAL_DRAWS, "stop.min_errors": 0, "stop.max_bits": 0}
        step = draws_at_once(setup.antenna_pairs, setup.subcarriers)
        pieces = list(itertools.pairwise([*range(0, _TRIAL_DRAWS, step), _TRIAL_DRAWS]))
        ratios, errors, tried = [], [], []
        for seed in range(_TRIAL_SEED, _TRIAL_SEED + _ROUNDS):
            tried.append(((shares + even) / 2).round(4))
            proposal = Proposal(families, tried[-1] / tried[-1].sum())
            channel = Tilted(proposal, f"{_REVISION} {tried[-1].tolist()}")
            kept = trial(setup.changed(limits | {"seed": seed}, channel=channel)).kept
            errors.append([np.hstack([pairs[0] for _, pairs in kept[y]]) for y in ("ber", "bler")])
            ratios += [proposal.ratios(seed, start, stop, every) for start, stop in pieces]
            shares = _fitted(np.vstack(ratios), np.hstack(errors), np.mean(tried, axis=0))
        shares = _hedged(shares)
        return setup.changed(channel=Tilted(Proposal(families, shares / shares.sum()), _REVISION))


def _fitted(ratios: Array, errors: Array, tried: Array) -> Array:
    """The shares for `[draws, families]` density ratios and `[2, draws]` wrong bits and codewords.

    The draws came from the shares `tried`. Each step moves the shares towards the families along
    which the second moment falls fastest.
    """
    shares = np.full(len(tried), 1 / len(tried))
    if not errors.any():
        return shares
    ratios, errors = ratios[errors[0] > 0], errors[:, errors[0] > 0]

    def weights(shares: Array) -> Array:
        return np.asarray(1 / (1 + (MOST_WEIGHT - 1) * np.einsum("df,f->d", ratios, shares)))

    in_trials = weights(tried)
    moments = in_trials * ((errors / (errors * in_trials).sum(axis=1, keepdims=True)) ** 2).sum(
        axis=0
    )
    for _ in range(_ITERATIONS):
        shares *= np.sqrt(np.einsum("d,df->f", moments * weights(shares) ** 2, ratios))
        shares /= shares.sum()
    return shares


def _hedged(shares: Array) -> Array:
    """With some spread to the next tilts, and without the families that would only take time."""
    hedged = np.convolve(shares, [_SPARE / 2, 1 - _SPARE, _SPARE / 2])[1:-1]
    return np.asarray(np.where(hedged >= min(_NEGLIGIBLE, hedged.max()), hedged, 0).round(4))


enter("feature", "channel.importance", ImportanceSampling)
