"""Decides whether stored counts and thresholds may be reused for a user's part."""

import itertools
import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fmgsc_link._common import warn
from fmgsc_link._results.store import Store
from fmgsc_link._simulation.fingerprint import VERSION_ATTRIBUTE, fingerprint
from fmgsc_link._simulation.task import Task
from fmgsc_link.parts._reading import is_unchanged, read_by

ONCE = " once-"  # In a name that no other run will have.


def identify(thing: Any, role: str, outputs: Any, again: Any, makers: Sequence[Any] = ()) -> str:
    """A name that changes whenever the thing may behave otherwise.

    It covers all that can be seen of the thing, and its `outputs` on a fixed input. If some of it
    is hidden, or the same input gave other outputs `again`, the name holds for this run only,
    unless the user vouches with a version for the thing, or for one of its `makers`.
    """
    versions = [getattr(one, VERSION_ATTRIBUTE, None) for one in (thing, *makers)]
    seen = fingerprint(thing)
    version = next((v for v in versions if v is not None), None)
    repeats = fingerprint(outputs) == fingerprint(again)
    # The part before the plus sign is the same at every point of a curve.
    digest = fingerprint([seen.digest, repr(version)]).digest
    digest += f" +{fingerprint(repeats and outputs).digest}"
    name = getattr(thing, "__name__", type(thing).__name__)
    if version is not None or (repeats and not seen.hidden):
        return f"{name} {digest}"
    cause = "gives other values each time"
    if seen.hidden:
        cause = f"holds a {seen.hidden[0]}, whose state cannot be read"
    warn(
        f"{role} {cause}, so its counts and thresholds are never reused. To reuse them, give it "
        f'an attribute such as {VERSION_ATTRIBUTE} = "1", and change that whenever the part changes'
    )
    return f"{name}{ONCE}{secrets.token_hex(8)}"


def past_stale_counts(task: Task, store: Store) -> Task:
    """The task, under the first name that has no counts from other files or variables."""
    if not task.own.names:
        return task
    functions, covered = task.own.reach
    fresh = task
    for attempt in itertools.count(2):
        read = store.read(fresh.plan.key)
        # Format 2 did not watch. Its counts hold if the part reads only what its name covers.
        if read_by(functions).keys() <= covered if read is None else is_unchanged(read):
            break
        names = {**task.own.names, "what they read": f"version +{attempt}"}
        fresh = replace(task, own=replace(task.own, names=names))
    return fresh
