"""Decides whether stored counts and thresholds may be reused for a user's part.

Its source and its weights can be seen, and give it a name. What else its code reads, such as a file
through a C library, cannot. So they are reused only if the user vouches for that.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from fmgsc_link._results.store import Store
from fmgsc_link._simulation.own_code.fingerprint import VERSION_ATTRIBUTE, fingerprint
from fmgsc_link._simulation.task import Task

HOW_TO_REUSE = (
    "If nothing that it reads has changed, run with --reuse, or reuse=True; or give it an "
    f'attribute such as {VERSION_ATTRIBUTE} = "1", and change that whenever it would act otherwise'
)


class Identity(NamedTuple):
    """A name that changes with all that can be seen of a thing, and whether that is enough."""

    name: str
    is_vouched: bool


def identify(thing: Any, outputs: Any, again: Any, makers: Sequence[Any] = ()) -> Identity:
    """The name also covers the thing's `outputs` on a fixed input, if it gives them `again`.

    A version on the thing, or on one of its `makers`, vouches for it. Plain data needs none.
    """
    versions = [getattr(one, VERSION_ATTRIBUTE, None) for one in (thing, *makers)]
    seen = fingerprint(thing)
    version = next((v for v in versions if v is not None), None)
    repeats = fingerprint(outputs) == fingerprint(again)
    # The part before the plus sign is the same at every point of a curve.
    digest = fingerprint([seen.digest, repr(version)]).digest
    digest += f" +{fingerprint(repeats and outputs).digest}"
    is_data = repeats and not seen.hidden and not seen.has_code
    name = getattr(thing, "__name__", type(thing).__name__)
    return Identity(f"{name} {digest}", version is not None or is_data)


def past_stale_counts(task: Task, store: Store) -> Task:
    """The task in the generation that it is to add to: the latest if vouched for, or a new one."""
    if not task.own.names:
        return task
    latest = None
    for generation in itertools.count(1):
        fresh = replace(task, generation=generation)
        if not store.has_earlier_counts(fresh.plan.key):
            break
        latest = fresh
    return latest if latest and task.own.is_vouched else fresh
