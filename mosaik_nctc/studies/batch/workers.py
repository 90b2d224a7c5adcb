"""Where many runs go: a Dask scheduler, a local Dask cluster, or this machine without Dask."""

import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from threading import Event
from typing import Any, ParamSpec, TypeVar

from mosaik_nctc._errors import InputError
from mosaik_nctc.studies.arguments import whole_number
from mosaik_nctc.studies.batch.job import Outcome, Runnable
from mosaik_nctc.studies.batch.subprocess_pool import end_children, run_in_child

CONNECT_S, FIRST_WORKER_S = 15, 600
# Each case in flight holds a thread here, and its files on the scheduler.
MOST_IN_FLIGHT = 256

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class WorkerSettings:
    count: int | None
    """Runs at once on this machine. Absent: one for each core."""
    scheduler: str | None
    """The address of a Dask scheduler, whose workers take the runs instead."""
    local_dask: bool = False

    def __post_init__(self) -> None:
        if self.count is not None:
            whole_number("workers", self.count)
            if self.scheduler is not None:
                raise InputError(
                    "--workers is for this machine, and --scheduler has its own. Pass one."
                )


class Workers:
    """`start` a task, which may then `run` jobs one after another."""

    def __init__(self, run: Callable[[Runnable], Outcome], width: int) -> None:
        self._run, self._threads, self._closed = run, ThreadPoolExecutor(width), Event()

    def start(self, task: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        return self._threads.submit(task, *args, **kwargs)

    def run(self, job: Runnable) -> Outcome:
        return Outcome("crashed", "Stopped.") if self._closed.is_set() else self._run(job)

    def close(self) -> None:
        self._closed.set()
        self._threads.shutdown(wait=False, cancel_futures=True)


@contextmanager
def start_workers(where: WorkerSettings) -> Iterator[Workers]:
    """One worker needs no cluster."""
    with ExitStack() as cleanup:
        cleanup.callback(end_children)
        width = where.count or _cores()
        if where.scheduler is not None:
            workers = Workers(_through(_connect(where.scheduler, cleanup)), MOST_IN_FLIGHT)
        elif where.local_dask and width > 1:
            workers = Workers(_through(_local(width, cleanup)), width)
            cleanup.callback(end_children)  # or closing the cluster would wait for them
        else:
            workers = Workers(run_in_child, width)
        cleanup.callback(workers.close)
        yield workers


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _dask() -> Any:
    try:
        return import_module("distributed")
    except ImportError:
        raise InputError(
            'This needs Dask. Install it with: pip install "mosaik-nctc[sweep]"\n'
            "Or run one case after another on this machine, with --workers 1."
        ) from None


def _local(count: int, cleanup: ExitStack) -> Any:
    """Its workers only wait for child processes, so threads will do."""
    dask = _dask()
    cluster = dask.LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_port=0,
        worker_dashboard_address="127.0.0.1:0",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )
    return cleanup.enter_context(dask.Client(cleanup.enter_context(cluster), set_as_default=False))


def _connect(address: str, cleanup: ExitStack) -> Any:
    dask = _dask()
    try:
        client = dask.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). Give the address "
            "that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    cleanup.enter_context(client)
    if not client.nthreads():
        logging.getLogger("mosaik_nctc").warning("Waiting for a worker to join %s.", address)
        try:
            client.wait_for_workers(1, FIRST_WORKER_S)
        except TimeoutError:
            raise InputError(
                f"--scheduler {address}: it has no workers. Start some: dask worker {address}"
            ) from None
    return client


def _through(client: Any) -> Callable[[Runnable], Outcome]:
    def run(job: Runnable) -> Outcome:
        try:  # the scheduler itself gives a lost worker's task to another
            outcome: Outcome = client.submit(run_in_child, job, pure=False).result()
        except Exception as error:
            return Outcome("crashed", f"Dask could not run it: {type(error).__name__}: {error}")
        return outcome

    return run
