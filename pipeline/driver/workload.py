"""Cut the cells to compute into tasks, and turn the tasks' outcomes into finished cells."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from boltzsweep.allocator.strategies import Ints
from boltzsweep.pipeline.config.experiment import Experiment
from boltzsweep.pipeline.grid.axes import MODEL_AXES
from boltzsweep.pipeline.store.variables import Results, Status, unfinished
from boltzsweep.pipeline.worker.batch import Batch, mark_failed
from boltzsweep.pipeline.worker.validation import Check, Finding, chains_in, checks_for, conclude
from boltzsweep.sampler.chain import Chain

from . import costs
from .survey import Survey

_MAX_BATCH_CELLS = 20_000
_MAX_PARTS = 4096
_SPLIT_INTO = 8
# A worker may die for reasons of its own, such as its walltime, so one death proves nothing.
MAX_DEATHS = 4


@dataclass(eq=False)
class _Assembly:
    """Cells that wait for the checks on their chain."""

    index: Ints
    results: Results
    chain: Chain
    waiting: int
    findings: list[Finding] = field(default_factory=list)
    failure: str | None = None


@dataclass(eq=False)
class Task:
    job: Batch | Check
    seconds: float
    assembly: _Assembly | None = None
    deaths: int = 0
    """How many workers have died that it may have killed."""
    is_retry: bool = False

    @property
    def is_last_chance(self) -> bool:
        return self.deaths == MAX_DEATHS - 1


def task_seconds(total: float, workers: int) -> float:
    """Long enough that the driver keeps up, and short enough that little is lost or left over."""
    return min(max(total / (16 * workers), 0.1), max(1.0, workers / 100))


class Workload:
    def __init__(
        self,
        experiment: Experiment,
        survey: Survey,
        workers: int,
        finish: Callable[[Ints, Results], None],
    ) -> None:
        self._experiment, self._finish = experiment, finish
        self.seconds_left = float(survey.seconds.sum())
        self._target = task_seconds(self.seconds_left, workers)
        self._fresh = self._batches(survey)
        self._ready: deque[Task] = deque()
        self._last_chances: deque[Task] = deque()

    def take(self, may_be_last_chance: bool) -> Task | None:
        if may_be_last_chance and self._last_chances:
            return self._last_chances.popleft()
        return self._ready.popleft() if self._ready else next(self._fresh, None)

    def put_back(self, task: Task) -> None:
        task.is_retry = True
        (self._last_chances if task.is_last_chance else self._ready).append(task)

    def _batches(self, survey: Survey) -> Iterator[Task]:
        """Batches end between points, since only the cells of one point can share a chain."""
        experiment = self._experiment
        for place, cells in survey.grid.windows(survey.to_compute):
            whole = Batch(
                cells, experiment.models, experiment.schedules, experiment.settings, survey.phases
            )
            edges = np.append(cells.changes("model", *MODEL_AXES, "eta", "T_star", "K"), len(cells))
            spent = np.concatenate([[0], np.cumsum(survey.seconds[place])])[edges]
            first = 0
            while first < len(edges) - 1:
                by_time = np.searchsorted(spent, spent[first] + self._target, side="right")
                by_size = np.searchsorted(edges, edges[first] + _MAX_BATCH_CELLS, side="right")
                last = max(first + 1, int(min(by_time, by_size)) - 1)
                seconds = float(spent[last] - spent[first])
                batch = whole.restricted_to(cells[edges[first] : edges[last]])
                yield Task(replace(batch, validates=seconds <= 2 * self._target), seconds)
                first = last

    def succeeded(self, task: Task, outcome: Any) -> None:
        if task.assembly:
            task.assembly.findings.append(outcome)
            self._settle(task)
        elif isinstance(task.job, Batch) and not task.job.validates:
            self._spread_checks(task.job, outcome, task.seconds)
        elif isinstance(task.job, Batch):
            self.seconds_left -= task.seconds
            self._finish(task.job.cells.index, outcome)

    def failed(self, task: Task, reason: str, worker_died: bool) -> None:
        """Narrow a batch down to the cell at fault, and give a death the benefit of the doubt."""
        job = task.job
        if isinstance(job, Batch) and len(job.cells) > 1:
            pieces = np.array_split(np.arange(len(job.cells)), min(_SPLIT_INTO, len(job.cells)))
            share = task.seconds / len(pieces)
            for rows in pieces:
                self.put_back(Task(job.restricted_to(job.cells[rows]), share))
        elif worker_died and not task.is_last_chance:
            task.deaths += 1
            self.put_back(task)
        elif task.assembly:
            task.assembly.failure = reason
            self._settle(task)
        elif isinstance(job, Batch):
            self.seconds_left -= task.seconds
            self._finish(job.cells.index, unfinished(1, Status.FAILED, reason))

    def is_wanted(self, task: Task) -> bool:
        """False for a check whose cells have already failed. Such a task is settled here."""
        if task.assembly and task.assembly.failure:
            self._settle(task)
            return False
        return True

    def _spread_checks(self, batch: Batch, results: Results, seconds: float) -> None:
        settings, tasks = batch.settings, []
        unchecked = np.ones(len(batch.cells), bool)
        for chain, model, rows in chains_in(batch.cells, results, batch.models, settings):
            cost = costs.simulation(settings, model, chain.model.eta, chain.steps)
            parts = min(max(math.ceil(cost / self._target), 1), _MAX_PARTS)
            if checks := checks_for(chain, model, settings, parts):
                unchecked[rows] = False
                assembly = _Assembly(
                    batch.cells.index[rows], _rows_of(results, rows), chain, len(checks)
                )
                tasks += [Task(check, 0, assembly) for check in checks]
            else:
                conclude(results, rows, chain, settings, [])
        for task in tasks:
            task.seconds = seconds / len(tasks)
        self._ready += tasks
        self.seconds_left -= 0 if tasks else seconds
        if unchecked.any():
            self._finish(batch.cells.index[unchecked], _rows_of(results, np.flatnonzero(unchecked)))

    def _settle(self, task: Task) -> None:
        assembly = task.assembly
        assert assembly is not None
        self.seconds_left -= task.seconds
        assembly.waiting -= 1
        if assembly.waiting:
            return
        rows = np.arange(len(assembly.index))
        if assembly.failure:
            mark_failed(assembly.results, rows, assembly.failure)
        else:
            conclude(
                assembly.results, rows, assembly.chain, self._experiment.settings, assembly.findings
            )
        self._finish(assembly.index, assembly.results)


def _rows_of(results: Results, rows: Ints) -> Results:
    return {name: values[rows] for name, values in results.items()}
