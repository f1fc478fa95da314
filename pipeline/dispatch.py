"""Feed a workload to Dask, with a bounded number of tasks in flight."""

import pickle
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from distributed import Future, KilledWorker, as_completed

from .cluster import Pool
from .errors import InputError, RunError
from .evaluation import describe
from .version import fingerprint
from .workload import Task, Workload

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.002, 0.1


def dispatch(pool: Pool, workload: Workload, tick: Callable[[], None]) -> None:
    """Run every task. ``tick`` is called many times a second, whether or not any has finished."""
    client, entry, run = pool.client, _entry_point(), uuid.uuid4().hex
    arrivals = as_completed(loop=client.loop, with_results=True, raise_errors=False)
    flying: dict[Future, Task] = {}
    sent, pause = 0, _SHORTEST_PAUSE
    try:
        while True:
            while len(flying) < 2 * pool.slots + 1:
                task = workload.take(may_be_suspect=not any(t.deaths for t in flying.values()))
                if task is None:
                    break
                if workload.is_wanted(task):
                    sent += 1
                    payload = pickle.dumps(task.job)
                    future = client.submit(
                        entry, payload, fingerprint(), key=f"boltzsweep-{run}-{sent}"
                    )
                    flying[future] = task
                    arrivals.add(future)
            if not flying:
                return
            arrived = arrivals.next_batch(block=False)
            for future, outcome in arrived:
                _deliver(workload, flying.pop(future), future.status, outcome)
                future.release()
            pool.supervise(workload.seconds_left, len(flying))
            tick()
            if not arrived:
                time.sleep(pause)
            pause = _SHORTEST_PAUSE if arrived else min(2 * pause, _LONGEST_PAUSE)
    finally:
        for future in flying:
            future.release()


def _deliver(workload: Workload, task: Task, status: str, outcome: Any) -> None:
    if status == "cancelled" or isinstance(outcome, CancelledError):
        raise RunError("lost the Dask scheduler; run the same command to resume")
    if status == "error":
        error = outcome[1]
        died = isinstance(error, KilledWorker)
        reason = "its worker died each time it ran: out of memory, or out of walltime?"
        workload.failed(task, reason if died else describe(error), died)
        return
    host, version, payload = outcome
    if payload is None:
        raise InputError(
            f"the worker on {host} has {version}, and this driver has boltzsweep {fingerprint()}; "
            "install the same boltzsweep on every worker"
        )
    workload.succeeded(task, pickle.loads(payload))


def _entry_point() -> Callable[[bytes, str], tuple[str, str, bytes | None]]:
    """A local function travels by value, so it can report that boltzsweep is missing."""

    def run_job(payload: bytes, expected: str) -> tuple[str, str, bytes | None]:
        import pickle
        import socket

        try:
            from boltzsweep.pipeline.version import fingerprint
        except ImportError as error:
            return socket.gethostname(), f"no usable boltzsweep ({error})", None
        if fingerprint() != expected:
            return socket.gethostname(), f"boltzsweep {fingerprint()}", None
        return "", "", pickle.dumps(pickle.loads(payload).run())

    return run_job
