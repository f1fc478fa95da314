"""Workers as jobs of a batch system, through dask-jobqueue."""

import itertools
import math
import shlex
import shutil
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

from distributed import Scheduler, SchedulerPlugin
from distributed.core import Status

from .cluster_spec import ClusterSpec
from .errors import InputError, RunError
from .signals import uninterrupted

# A nanny restarts a dead worker well within this time; after it, the job itself has ended.
_GRACE_SECONDS = 10
# When scaling with the work, a job is worth its place in the queue for this much of it.
_SECONDS_PER_WORKER = 30


def _cluster_class(kind: str) -> Any:
    try:
        with uninterrupted():  # The import takes over SIGINT; this hands it back.
            import dask_jobqueue
    except ImportError:
        raise InputError(
            f"cluster={kind} needs the extra: pip install 'dask-jobqueue>=0.9'"
        ) from None
    return getattr(dask_jobqueue, f"{kind.upper()}Cluster")


def _job_options(spec: ClusterSpec) -> dict[str, Any]:
    options = {
        "cores": spec.cores,
        "processes": spec.cores,
        "memory": spec.memory,
        "walltime": spec.walltime,
        "queue": spec.queue,
        "project" if spec.kind in ("sge", "lsf") else "account": spec.account,
        "interface": spec.interface,
        "python": shlex.quote(spec.python or sys.executable),
        "job_name": "boltzsweep",
        "job_script_prologue": spec.prologue or None,
        "job_extra_directives": spec.directives or None,
        "log_directory": spec.log_directory,
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    }
    if spec.kind == "lsf" and spec.walltime and spec.walltime.count(":") == 2:
        options["walltime"] = spec.walltime.rpartition(":")[0]  # LSF takes hours and minutes.
    return options | dict(spec.options)


def job_script(spec: ClusterSpec) -> str:
    options = _job_options(spec)
    for key in ("scheduler_options", "shared_temp_directory", "security"):
        options.pop(key, None)
    job_class = _cluster_class(spec.kind).job_cls
    try:
        with mock.patch("os.makedirs"):  # A job makes its log folder as it is constructed.
            return job_class("tcp://SCHEDULER:PORT", name="NAME", **options).job_script()
    except (TypeError, ValueError, OSError) as error:
        raise InputError(
            f"cluster={spec.kind} cannot make a job from its settings: {error}"
        ) from None


class Jobs(SchedulerPlugin):
    """Keeps the wanted number of jobs submitted. Dask's own scaling misses jobs that have ended."""

    def __init__(self, cluster: Any, spec: ClusterSpec, workers: int) -> None:
        self.cluster, self._spec, self._most = cluster, spec, workers
        self._last_seen: dict[str, float] = {}
        # Dask would reuse an ended job's name, and then take the job to be running still.
        self._names = (f"boltzsweep-{number}" for number in itertools.count())
        cluster.scheduler.add_plugin(self)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        """The scheduler calls this, so a job is noticed even if it ends between two looks."""
        self._note(str(scheduler.workers[worker].name))

    def _note(self, worker_name: str) -> str:
        """Record that the worker's job is alive, and return the job's name."""
        job = worker_name.rpartition("-")[0] if self._spec.cores > 1 else worker_name
        self._last_seen[job] = time.monotonic()
        return job

    def maintain(self, workers: Mapping[str, Any], seconds_left: float, tasks: int) -> None:
        now, cores = time.monotonic(), self._spec.cores
        busy = set()
        for worker in workers.values():
            job = self._note(str(worker["name"]))
            if worker["metrics"].get("task_counts", {}).get("executing"):
                busy.add(job)

        wanted = self._most
        if self._spec.min_workers is not None:
            by_work = min(math.ceil(seconds_left / _SECONDS_PER_WORKER), tasks, self._most)
            wanted = max(by_work, self._spec.min_workers, 1)
        count = math.ceil(wanted / cores)
        submitted = list(self.cluster.worker_spec)
        ended = [job for job in submitted if now - self._last_seen.get(job, now) > _GRACE_SECONDS]
        alive = [job for job in submitted if job not in ended]
        spare = sorted(set(alive) - busy, key=lambda job: job in self._last_seen)
        for job in ended + spare[: max(len(alive) - count, 0)]:
            del self.cluster.worker_spec[job]
        self.submit(max(count, len(self.cluster.worker_spec)))

    def submit(self, count: int) -> None:
        try:
            while len(self.cluster.worker_spec) < count:
                self.cluster.worker_spec[next(self._names)] = self.cluster.new_spec
            self.cluster.sync(self.cluster._correct_state)
        except RuntimeError as error:
            for job in self.cluster.workers.values():
                if job.job_id is None:
                    job.status = Status.failed  # Or the cluster could not be closed.
            refusal = " ".join(str(error).rpartition("stderr:")[2].split())
            raise RunError(f"{self._spec.kind} refused the job: {refusal}") from None

    def why_waiting(self) -> str:
        ids = [str(job.job_id) for job in self.cluster.workers.values()]
        listed = ", ".join(ids[:5]) + (", …" if len(ids) > 5 else "")
        return (
            f"{self._spec.kind} has not started a job yet (submitted: {listed}). If jobs have left "
            f"the queue, read their logs in {Path(self._spec.log_directory or '.')}/"
        )


@contextmanager
def start_jobs(spec: ClusterSpec, workers: int) -> Iterator[Jobs]:
    """Leaving the context cancels every job, queued or running."""
    cluster_class = _cluster_class(spec.kind)
    command = shlex.split(cluster_class.job_cls.submit_command)[0]
    if shutil.which(command) is None:
        raise InputError(
            f"cluster={spec.kind} needs the command {command!r}, which is not on the PATH; run "
            "from a login node of the cluster, or use cluster=local"
        )
    job_script(spec)
    options = _job_options(spec)
    scheduler = {"dashboard_address": spec.dashboard} | ({"host": spec.host} if spec.host else {})
    options["scheduler_options"] = scheduler | options.get("scheduler_options", {})
    try:
        cluster = cluster_class(silence_logs=100, **options)
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"cluster={spec.kind} cannot start its scheduler: {error}") from None
    with cluster:
        jobs = Jobs(cluster, spec, workers)
        try:
            jobs.submit(
                math.ceil(
                    max(1, workers if spec.min_workers is None else spec.min_workers) / spec.cores
                )
            )
        except RunError as error:
            raise InputError(str(error)) from None
        yield jobs
