"""Where chunks are computed: threads of this process, or a Dask cluster."""

import os
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from fmgsc_link._common import FmgscError, missing_extra
from fmgsc_link._results.counts import Counts
from fmgsc_link._simulation.measuring import compute, compute_family
from fmgsc_link._simulation.task import Task
from fmgsc_link.parts._sources import Responses

MAX_WORKERS = 1024
_RESUME = "Running again resumes from what was saved"
_CONNECT_SECONDS, _ANSWER_SECONDS = 5, 30


@dataclass(frozen=True)
class Executor:
    """`workers` tells how many chunks can run at once just now; on a cluster it may be 0.

    `explain` gives the error to show for one that a chunk ended with. `submit_family`, which only
    threads have, takes the same chunk of several tasks of one `family`.
    """

    submit: Callable[[Task, int, int], Future[Counts]]
    workers: Callable[[], int]
    explain: Callable[[Exception], Exception] = lambda error: error
    submit_family: Callable[[list[Task], int, int], Future[list[Counts]]] | None = None


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    """Threads by default: kernels release the GIL, and the user's layers need no pickling."""
    if workers is not None and scheduler is not None:
        raise FmgscError("workers counts local threads, so it cannot be combined with a scheduler")
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise FmgscError(f"workers must be 1 to {MAX_WORKERS}, not {workers}")
    if scheduler is not None:
        with _cluster(scheduler) as executor:
            yield executor
        return
    count = workers or available_cores()
    pool = ThreadPoolExecutor(count, thread_name_prefix="fmgsc")
    try:
        yield Executor(
            lambda *chunk: pool.submit(compute, *chunk),
            lambda: count,
            submit_family=lambda *chunk: pool.submit(compute_family, *chunk),
        )
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise missing_extra("cluster", "--scheduler") from None
    from fmgsc_link._simulation.execution.packing import measure_packed, pack_task

    if not address.strip():
        raise FmgscError("the scheduler's address is empty")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        advice = "Start one with 'dask scheduler', and give the address that it prints"
        if address.startswith(("tls:", "wss:")):
            advice = "TLS needs the certificates in Dask's configuration, distributed.comm.tls"
        raise FmgscError(
            f"cannot connect to a Dask scheduler at {address} ({error}). {advice}"
        ) from None
    pool = client.get_executor(pure=False)
    asked_at = -1.0
    threads = 0
    packed = weakref.WeakKeyDictionary[Task, bytes]()

    def workers() -> int:
        nonlocal asked_at, threads
        if time.monotonic() - asked_at > 1:
            asked_at = time.monotonic()
            threads = _count_threads(client, address)
        return threads

    def explain(error: Exception) -> FmgscError:
        _count_threads(client, address)
        return FmgscError(
            f"the cluster at {address} failed: {type(error).__name__}: {error}. The scheduler and "
            f"every worker need this release of fmgsc-link. {_RESUME}"
        )

    def submit(task: Task, start: int, stop: int) -> Future[Counts]:
        if task not in packed:
            packed[task] = pack_task(task)
        excerpt = task.channel.excerpt(start, stop) if isinstance(task.channel, Responses) else None
        try:
            future: Future[Counts] = pool.submit(measure_packed, packed[task], excerpt, start, stop)
        except Exception as error:
            raise explain(error) from None
        return future

    try:
        yield Executor(submit, workers, explain)
    finally:
        with suppress(TimeoutError):
            client.close(timeout=_CONNECT_SECONDS)


def _count_threads(client: Any, address: str) -> int:
    try:
        return sum(client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
    except TimeoutError:
        cause = f"has not answered for {_ANSWER_SECONDS} s: it is frozen, or it is gone"
    except Exception:  # Dask has many ways to say that the scheduler is gone.
        cause = "is gone: it has ended, or the connection broke"
    raise FmgscError(f"the scheduler at {address} {cause}. {_RESUME}")
