"""Start or join a Dask cluster, and leave nothing running afterwards."""

import json
import logging
import sys
import tempfile
import time
import types
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import psutil
from distributed import Client, LocalCluster
from distributed.core import Status
from distributed.system import MEMORY_LIMIT

from .cluster_spec import JOB_QUEUES, ClusterSpec
from .errors import InputError, RunError
from .job_queue import Jobs, start_jobs
from .signals import children_deaf_to_ctrl_c

log = logging.getLogger("boltzsweep")

_DASK_CONFIG = {
    # The driver does its own retrying, which can tell the cell at fault from its batch-mates.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    # Dask's monitors wake up to fifty times a second, on cores that the workers need.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
}
_NOISY_LOGGERS = ("distributed", "dask_jobqueue", "tornado", "asyncio", "bokeh")
_SILENT = logging.CRITICAL + 1
_SUPERVISE_EVERY = 1.0
_FIRST_NOTICE = 10.0


class Pool:
    """The workers that a run may use."""

    def __init__(self, client: Client, expected: int = 1, jobs: Jobs | None = None) -> None:
        self.client, self._expected, self._jobs = client, expected, jobs
        self._workers = self._look()
        self._looked = self._last_staffed = time.monotonic()
        self._next_notice = _FIRST_NOTICE

    @property
    def slots(self) -> int:
        return max(self._expected, sum(worker["nthreads"] for worker in self._workers.values()))

    @property
    def worker_memory(self) -> float:
        """The least memory of any thread now present."""
        shares = [
            (w["memory_limit"] or float("inf")) / w["nthreads"] for w in self._workers.values()
        ]
        return min(shares, default=float("inf"))

    def _look(self) -> dict[str, Any]:
        if self.client.status != "running":
            raise RunError("lost the Dask scheduler; run the same command to resume")
        try:
            return self.client.sync(self.client.scheduler.identity, n_workers=-1)["workers"]
        except OSError as error:
            raise RunError(
                f"lost the Dask scheduler ({error}); run the same command to resume"
            ) from None

    def supervise(self, seconds_left: float, tasks: int) -> None:
        """Replace jobs that have ended, and say so when the run is waiting for workers."""
        now = time.monotonic()
        if now - self._looked < _SUPERVISE_EVERY:
            return
        self._looked, self._workers = now, self._look()
        if self._jobs:
            self._jobs.maintain(self._workers, seconds_left, tasks)
        if self._workers:
            self._last_staffed, self._next_notice = now, _FIRST_NOTICE
        elif (waited := now - self._last_staffed) >= self._next_notice:
            self._next_notice = min(3 * waited, waited + 1800)
            why = self._jobs.why_waiting() if self._jobs else "none is connected to the scheduler"
            log.warning("waiting for workers (%.0f s so far): %s", waited, why)


def worker_memory(spec: ClusterSpec) -> tuple[float, str]:
    """The memory that each worker will have, as far as the config tells, and how to raise it."""
    if spec.kind in JOB_QUEUES:
        return dask.utils.parse_bytes(spec.memory) / spec.cores, ", or raise cluster.memory"
    if spec.kind == "local":
        return MEMORY_LIMIT / spec.worker_count, " or cluster.workers" * (spec.worker_count > 1)
    return 1e12, ""  # Until the workers can be asked: the most that 32-bit state numbers allow.


@contextmanager
def open_pool(
    spec: ClusterSpec, useful_workers: int, client: Client | None = None
) -> Iterator[Pool]:
    """Workers start in the background. A client that the caller passes in is left open."""
    if client is not None:
        yield Pool(client)
        return
    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        jobs, workers = None, min(spec.worker_count, useful_workers)
        if spec.kind == "existing":
            client, workers = stack.enter_context(_connect(spec)), spec.workers or 1
        else:
            if spec.kind == "local":
                cluster = stack.enter_context(_local_cluster(spec, workers))
            else:
                jobs = stack.enter_context(start_jobs(spec, workers))
                cluster = jobs.cluster
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield Pool(client, workers, jobs)


def silence_dask_logs() -> dict[str, int]:
    """Returns the levels that the loggers had."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith(_NOISY_LOGGERS)]
    levels = {name: logging.getLogger(name).level for name in (*names, *_NOISY_LOGGERS)}
    for name in levels:
        logging.getLogger(name).setLevel(_SILENT)
    return levels


@contextmanager
def _quiet_dask() -> Iterator[None]:
    levels = silence_dask_logs()
    try:
        with dask.config.set(_DASK_CONFIG), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed|dask_jobqueue")
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


@contextmanager
def _local_cluster(spec: ClusterSpec, workers: int) -> Iterator[LocalCluster]:
    with ExitStack() as stack:
        stack.enter_context(_without_main())
        scratch = tempfile.TemporaryDirectory(prefix="boltzsweep-", ignore_cleanup_errors=True)
        stack.enter_context(dask.config.set({"temporary-directory": stack.enter_context(scratch)}))
        with children_deaf_to_ctrl_c():
            try:
                cluster = LocalCluster(
                    n_workers=0,
                    threads_per_worker=1,
                    memory_limit=int(worker_memory(spec)[0]),
                    host="127.0.0.1",
                    dashboard_address=spec.dashboard,
                    worker_dashboard_address="127.0.0.1:0",
                    silence_logs=_SILENT,
                )
            except RuntimeError as error:
                raise InputError(f"cluster=local cannot start: {error}") from None
            stack.enter_context(cluster)
        stack.callback(_kill_workers, cluster)
        cluster.scale(workers)
        yield cluster


@contextmanager
def _without_main() -> Iterator[None]:
    """A spawned worker would import the caller's script, and so start the sweep again."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _kill_workers(cluster: LocalCluster) -> None:
    """They hold nothing worth keeping, and a polite stop waits for the kernel that is running."""
    for nanny in list(cluster.workers.values()):
        if nanny.pid and nanny.status == Status.running:
            nanny.status = Status.closing_gracefully  # Or the nanny would start another.
            with suppress(psutil.Error):
                psutil.Process(nanny.pid).kill()


def _connect(spec: ClusterSpec) -> Client:
    address = spec.address
    if spec.scheduler_file:
        try:
            address = json.loads(Path(spec.scheduler_file).expanduser().read_bytes())["address"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"cluster.scheduler_file={spec.scheduler_file} cannot be read as the file that "
                f"'dask scheduler --scheduler-file' writes: {error}"
            ) from None
    try:
        return Client(address, timeout=spec.timeout, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {error}. Check the address, that the "
            "scheduler is running, and Dask's TLS settings if it uses tls://."
        ) from None
