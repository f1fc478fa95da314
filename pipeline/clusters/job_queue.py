"""Workers as jobs of a batch system, through dask-jobqueue."""

import getpass
import itertools
import logging
import math
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

from distributed import Scheduler, SchedulerPlugin
from distributed.core import Status

from boltzsweep.pipeline.errors import InputError, RunError
from boltzsweep.pipeline.signals import uninterrupted

from .spec import ClusterSpec

log = logging.getLogger("boltzsweep")

# A nanny restarts a dead worker well within this time; after it, the job itself has ended.
_GRACE_SECONDS = 10
# When scaling with the work, a job is worth its place in the queue for this much of it.
_SECONDS_PER_WORKER = 30
# How long to leave the batch system alone after a question or a refusal.
_PATIENCE_SECONDS = 60
_NEVER_PAUSE = "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False"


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
        "job_script_prologue": [_NEVER_PAUSE, *spec.prologue],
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
        self._next_submission = self._next_census = 0.0
        self._census_works = False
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
        ended += self._stillborn(now)
        alive = [job for job in submitted if job not in ended]
        spare = sorted(set(alive) - busy, key=lambda job: job in self._last_seen)
        for job in ended + spare[: max(len(alive) - count, 0)]:
            del self.cluster.worker_spec[job]
        try:
            self.submit(count if now >= self._next_submission else 0)
        except RunError as error:
            self._next_submission = now + _PATIENCE_SECONDS
            log.warning("%s; trying again in %d s", error, _PATIENCE_SECONDS)

    def _stillborn(self, now: float) -> list[str]:
        """Jobs that left SLURM's queue before any worker of theirs connected."""
        unseen = {
            n: job.job_id for n, job in self.cluster.workers.items() if n not in self._last_seen
        }
        if self._spec.kind != "slurm" or not unseen or now < self._next_census:
            return []
        self._next_census = now + _PATIENCE_SECONDS
        if (queued := _slurm_queue()) is None:
            return []
        # Jobs sent to another cluster of a federation are never listed.
        self._census_works |= any(job.job_id in queued for job in self.cluster.workers.values())
        gone = [name for name, job_id in unseen.items() if job_id not in queued]
        if not (gone and self._census_works):
            return []
        problem = f"job {unseen[gone[0]]} ended before its workers connected; {self._read_logs}"
        if not self._last_seen and len(gone) == len(unseen):
            raise RunError(problem)
        log.warning(problem)
        return gone

    @property
    def _read_logs(self) -> str:
        return f"read the logs in {Path(self._spec.log_directory or '.')}/"

    def submit(self, count: int) -> None:
        """Have at least ``count`` jobs, and cancel those that were taken off the list."""
        try:
            while len(self.cluster.worker_spec) < count:
                self.cluster.worker_spec[next(self._names)] = self.cluster.new_spec
            self.cluster.sync(self.cluster._correct_state)
        except RuntimeError as error:
            for name, job in list(self.cluster.workers.items()):
                if job.job_id is None:
                    job.status = Status.failed  # Or the cluster could not be closed.
                    del self.cluster.workers[name], self.cluster.worker_spec[name]
            refusal = " ".join(str(error).rpartition("stderr:")[2].split())
            raise RunError(f"{self._spec.kind} refused the job: {refusal}") from None

    def why_waiting(self) -> str:
        ids = [str(job.job_id) for job in self.cluster.workers.values()]
        listed = ", ".join(ids[:5]) + (", …" if len(ids) > 5 else "")
        return (
            f"{self._spec.kind} has not started a job yet (submitted: {listed}). If jobs have left "
            f"the queue, {self._read_logs}"
        )


def _slurm_queue() -> set[str] | None:
    command = ["squeue", "--noheader", "--all", "--format=%i", f"--user={getpass.getuser()}"]
    try:
        listing = subprocess.run(command, capture_output=True, text=True, timeout=20, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return set(listing.stdout.split())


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
