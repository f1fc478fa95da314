"""One run from end to end: survey the store, start workers, compute, commit."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from boltzsweep.pipeline.clusters.job_script import job_script
from boltzsweep.pipeline.clusters.pool import Pool, open_pool, worker_memory
from boltzsweep.pipeline.clusters.spec import JOB_QUEUES
from boltzsweep.pipeline.config.experiment import Experiment
from boltzsweep.pipeline.errors import RunError
from boltzsweep.pipeline.grid.models import GivenModel
from boltzsweep.pipeline.grid.settings import NUMERICS_VERSION
from boltzsweep.pipeline.signals import interruptible, uninterrupted
from boltzsweep.pipeline.store import lock
from boltzsweep.pipeline.store.rebuild import finish_interrupted, rebuild
from boltzsweep.pipeline.store.store import Store
from boltzsweep.pipeline.store.variables import Status, Verdict, unfinished
from boltzsweep.pipeline.version import package_versions

from .compatibility import definitions, resumes_overwrite
from .dispatch import dispatch
from .progress import duration, progress
from .recorder import Recorder
from .survey import Survey, survey
from .workload import Workload

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("boltzsweep")

_MAX_NOTICES = 5


@dataclass
class Counts:
    """Cells of the requested grid. Kept up to date, so that an interrupted run can report too."""

    computed: int = 0
    reused: int = 0
    failed: int = 0
    skipped: int = 0
    violated: int = 0

    def __str__(self) -> str:
        shown = {
            k: n for k, n in asdict(self).items() if n or k in ("computed", "reused", "failed")
        }
        return ", ".join(f"{name} {count}" for name, count in shown.items())


def preview(experiment: Experiment, own_cluster: bool = True) -> Survey:
    """Check the experiment against its store and its workers' memory, changing nothing."""
    found = survey(experiment, None if experiment.overwrite else Store.find(experiment.path))
    if own_cluster:
        found.require_memory(*worker_memory(experiment.cluster))
    return found


def dry_run(experiment: Experiment) -> str:
    found, cluster = preview(experiment), experiment.cluster
    seconds = float(found.seconds.sum())
    lines = [job_script(cluster)] if cluster.kind in JOB_QUEUES else []
    lines += [
        f"dry run: {len(found.requested)} cells for {experiment.path}: {len(found.to_compute)} to "
        f"compute, {found.reused} to reuse, {found.skipped_count} to skip",
        f"roughly {duration(seconds)} of core time, or {duration(seconds / cluster.worker_count)} "
        f"on {cluster.worker_count} workers",
    ]
    return "\n".join(lines)


def run(experiment: Experiment, counts: Counts, client: "Client | None" = None) -> None:
    with interruptible() as check_signals, lock.exclusive(experiment.path), ExitStack() as stack:
        finish_interrupted(experiment.path)
        if experiment.overwrite and resumes_overwrite(experiment):
            experiment = replace(experiment, overwrite=False)
        found = preview(experiment, own_cluster=client is None)
        counts.reused, counts.skipped = found.reused, found.skipped_count
        requested, missing = len(found.requested), len(found.to_compute)
        log.info(f"{experiment.path}: {requested:,} cells, {missing:,} to compute")
        pool = None
        if missing:
            # The cluster comes first: if it cannot be had, the store must not have changed.
            seconds = float(found.seconds.sum())
            pool = stack.enter_context(open_pool(experiment.cluster, client, seconds=seconds))
            found.require_memory(pool.worker_memory, ", or use larger workers")
        with uninterrupted():
            store = _prepare_store(experiment, found)
        with _recorded(store, experiment, counts):
            _mark_skipped(store, found)
            if pool:
                _compute(experiment, found, store, pool, counts, check_signals)
            counts.violated = int(
                np.sum(store.read("verdict", found.requested) == Verdict.VIOLATED)
            )


def _prepare_store(experiment: Experiment, found: Survey) -> Store:
    previous = Store.find(experiment.path, any_version=True)
    kept = None if experiment.overwrite else previous
    if kept:
        kept.repair()
    if found.must_rebuild:
        attributes = {
            "numerics_version": NUMERICS_VERSION,
            "settings": json.dumps(experiment.settings.by_key()),
            "definitions": json.dumps(definitions(experiment, kept)),
            "runs": kept.attributes["runs"] if kept else "[]",
        }
        models = [spec.model for spec in experiment.models.values() if isinstance(spec, GivenModel)]
        rebuild(
            experiment.path,
            found.grid,
            found.phases,
            attributes,
            models,
            previous,
            kept is not None,
        )
    store = Store.find(experiment.path)
    assert store is not None
    return store


@contextmanager
def _recorded(store: Store, experiment: Experiment, counts: Counts) -> Iterator[None]:
    """Add this run to the store's history. One that is killed stays 'unfinished'."""
    started, request = time.monotonic(), experiment.request
    entry: dict[str, object] = {
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "overrides": request.overrides,
        "config": request.config,
        "versions": package_versions(),
        "outcome": "unfinished",
    }
    runs = [*store.record("runs"), entry]
    with uninterrupted():
        store.set_record("runs", runs)
    try:
        yield
        entry["outcome"] = "finished"
    finally:
        entry |= {"counts": asdict(counts), "seconds": round(time.monotonic() - started, 1)}
        with uninterrupted(), suppress(RunError):
            store.set_record("runs", runs)


def _mark_skipped(store: Store, found: Survey) -> None:
    if not found.skipped:
        return
    for reason, index in list(found.skipped.items())[:_MAX_NOTICES]:
        log.warning(f"skipping {len(index):,} cells: {reason}")
    index = np.concatenate(list(found.skipped.values()))
    order = np.argsort(index)
    results = unfinished(len(index), Status.SKIPPED, "")
    reasons = np.array(list(found.skipped), results["reason"].dtype)
    results["reason"] = np.repeat(reasons, list(map(len, found.skipped.values())))[order]
    results["run"] = np.full(len(index), len(store.record("runs")) - 1, "int32")
    with uninterrupted():
        store.write(index[order], results)


def _compute(
    experiment: Experiment,
    found: Survey,
    store: Store,
    pool: Pool,
    counts: Counts,
    check_signals: Callable[[], None],
) -> None:
    recorder = Recorder(store)
    workload = Workload(experiment, found, pool.slots, recorder.add)
    try:
        with progress(len(found.to_compute), workload.seconds_left, pool.activity) as update:

            def tick() -> None:
                check_signals()
                recorder.commit_if_due()
                update(recorder.computed + recorder.failed, workload.seconds_left)

            dispatch(pool, workload, tick)
    finally:
        try:
            recorder.commit()
        finally:
            status = store.read("status", found.to_compute)
            counts.computed, counts.failed = int(np.sum(status == Status.DONE)), recorder.failed
    for note, count in recorder.notes.most_common(_MAX_NOTICES):
        log.warning(f"{count:,} cells: {note}")
