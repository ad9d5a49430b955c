"""Fits the proposal of importance sampling to the errors that the link itself makes.

The link runs on pilot draws, which no result counts. With x_i errors on draw i, of weight w_i, the
shares α are those that minimise the estimate's second moment Σ w_i x_i² weight_α(h_i). That is
convex in α; see He and Owen, "Optimal mixture weights in multiple importance sampling", 2014.
"""

from dataclasses import replace

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._results.counts import MOST_WEIGHT
from fmgsc_link._results.store import Store
from fmgsc_link._simulation.draws import drawn, spans
from fmgsc_link._simulation.execution.executors import Executor
from fmgsc_link._simulation.execution.progress import Report
from fmgsc_link._simulation.execution.schedule import complete
from fmgsc_link._simulation.importance.proposal import Families, Proposal
from fmgsc_link._simulation.own_code.identity import past_stale_counts
from fmgsc_link._simulation.task import Task, digest, link_alone, with_values

_REVISION = "tilted 1"
_PILOT_SEED = 0x1A7_5EED  # The same for every scenario, so that all seeds share a proposal.
_ROUNDS = 3
_PILOT_DRAWS = 1024
_ITERATIONS = 60
_SPARE = 0.25  # The share that goes to the families' neighbours, lest the pilots have missed any.
_NEGLIGIBLE = 2e-3


def with_proposal(task: Task, executor: Executor, store: Store, report: Report) -> Task:
    """The task with importance sampling, if it asks for that. Pilot counts are stored too."""
    setup = task.setup
    if task.channel._gaussian is None or "link" not in setup["measure"]:
        return task
    paths, direct = task.channel._gaussian
    snr = 1 / setup.noise_variance
    families = Families(paths, direct, setup.band, setup.subcarriers, setup.antennas, snr)
    every = np.arange(len(families.listed))
    shares = even = np.full(len(every), 1 / len(every))
    ratios, errors, tried = [], [], []
    for step in range(_ROUNDS):
        limits = {"stop.realizations": _PILOT_DRAWS, "stop.min_errors": 0, "stop.max_bits": 0}
        pilot = with_values(link_alone(task), limits | {"seed": _PILOT_SEED + step})
        tried.append(((shares + even) / 2).round(4))
        pilot = _tilted(pilot, families, tried[-1], f"{_REVISION} {digest(tried[-1].tolist())}")
        pilot = past_stale_counts(pilot, store)
        complete([pilot], executor, store, lambda _, share: report("Fitting a proposal", share))
        kept = store.tally(pilot.plan).counts.kept
        errors.append([np.hstack([pairs[0] for _, pairs in kept[y]]) for y in ("ber", "bler")])
        for span in spans(pilot, 0, _PILOT_DRAWS):
            ratios.append(families.ratios(drawn(pilot, *span).gains, every))
        shares = _fitted(np.vstack(ratios), np.hstack(errors), np.mean(tried, axis=0))
    return past_stale_counts(_tilted(task, families, _hedged(shares), _REVISION), store)


def _tilted(task: Task, families: Families, shares: Array, name: str) -> Task:
    proposal = Proposal(families, shares / shares.sum(), task.setup["seed"])
    channel = task.channel._tilted(proposal.shift)
    channel.fingerprint = name
    return replace(
        task, setup=replace(task.setup, _source=channel), channel=channel, proposal=proposal
    )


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

    pilots = weights(tried)
    moments = pilots * ((errors / (errors * pilots).sum(axis=1, keepdims=True)) ** 2).sum(axis=0)
    for _ in range(_ITERATIONS):
        shares *= np.sqrt(np.einsum("d,df->f", moments * weights(shares) ** 2, ratios))
        shares /= shares.sum()
    return shares


def _hedged(shares: Array) -> Array:
    """With some spread to the next tilts, and without the families that would only take time."""
    hedged = np.convolve(shares, [_SPARE / 2, 1 - _SPARE, _SPARE / 2])[1:-1]
    return np.asarray(np.where(hedged >= min(_NEGLIGIBLE, hedged.max()), hedged, 0).round(4))
