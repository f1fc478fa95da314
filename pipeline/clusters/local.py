"""Workers as processes on this machine."""

import logging
import sys
import tempfile
import types
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import dask
import psutil
from distributed import LocalCluster
from distributed.core import Status
from distributed.system import MEMORY_LIMIT

from boltzsweep.pipeline.errors import InputError
from boltzsweep.pipeline.signals import children_deaf_to_ctrl_c

from .spec import ClusterSpec


@dataclass(frozen=True)
class LocalWorkers:
    cluster: LocalCluster

    def maintain(self, workers: Mapping[str, Any], seconds_left: float, tasks: int) -> None:
        """A nanny restarts its worker, but gives up if that one dies while it starts."""
        for name, nanny in list(self.cluster.workers.items()):
            if nanny.status in (Status.closed, Status.failed):
                del self.cluster.workers[name]
                self.cluster.scale(len(self.cluster.worker_spec))

    def why_waiting(self) -> str:
        return "the local ones have not started"


@contextmanager
def start_local(spec: ClusterSpec, workers: int) -> Iterator[LocalWorkers]:
    with ExitStack() as stack:
        stack.enter_context(_without_main())
        scratch = tempfile.TemporaryDirectory(prefix="boltzsweep-", ignore_cleanup_errors=True)
        stack.enter_context(dask.config.set({"temporary-directory": stack.enter_context(scratch)}))
        with children_deaf_to_ctrl_c():
            try:
                cluster = LocalCluster(
                    n_workers=0,
                    threads_per_worker=1,
                    memory_limit=MEMORY_LIMIT // spec.worker_count,
                    host="127.0.0.1",
                    dashboard_address=spec.dashboard,
                    worker_dashboard_address="127.0.0.1:0",
                    silence_logs=logging.CRITICAL + 1,
                )
            except RuntimeError as error:
                raise InputError(f"cluster=local cannot start: {error}") from None
            stack.enter_context(cluster)
        stack.callback(_kill_workers, cluster)
        cluster.scale(workers)
        yield LocalWorkers(cluster)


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
