"""Cut the cells to compute into tasks, and turn the tasks' outcomes into finished cells."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from boltzsweep.allocator.strategies import Ints
from boltzsweep.allocator.terms import Floats
from boltzsweep.pipeline.config.experiment import Experiment
from boltzsweep.pipeline.grid.axes import MODEL_AXES
from boltzsweep.pipeline.measurement.question import Job
from boltzsweep.pipeline.measurement.running import Paused
from boltzsweep.pipeline.store.variables import Results, Status, unfinished
from boltzsweep.pipeline.worker.batch import Batch
from boltzsweep.pipeline.worker.measuring import Point, is_measured, points_in
from boltzsweep.pipeline.worker.validation import chains_in, checks_for, conclude
from boltzsweep.sampler.chain import Chain

from . import costs
from .survey import Survey

_MAX_BATCH_CELLS = 20_000
_MAX_PARTS = 4096
_SPLIT_INTO = 8
_SHARE_OF_A_ROUND = 0.25
# A worker may die for reasons of its own, such as its walltime, so one death proves nothing.
MAX_DEATHS = 4


@dataclass(eq=False)
class _Assembly:
    """Cells that wait for several jobs: the checks on their chain, or a round of a measurement."""

    index: Ints
    waiting: int
    then: Callable[[dict[Job, Any]], None]
    outcomes: dict[Job, Any] = field(default_factory=dict)
    failure: str | None = None


@dataclass(eq=False)
class Task:
    job: Job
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
        self._fresh = self._tasks(survey)
        self._ready: deque[Task] = deque()
        self._last_chances: deque[Task] = deque()

    def take(self, may_be_last_chance: bool) -> Task | None:
        if may_be_last_chance and self._last_chances:
            return self._last_chances.popleft()
        return self._ready.popleft() if self._ready else next(self._fresh, None)

    def put_back(self, task: Task) -> None:
        task.is_retry = True
        (self._last_chances if task.is_last_chance else self._ready).append(task)

    def _tasks(self, survey: Survey) -> Iterator[Task]:
        experiment = self._experiment
        for place, cells in survey.grid.windows(survey.to_compute):
            whole = Batch(
                cells, experiment.models, experiment.schedules, experiment.settings, survey.phases
            )
            seconds, measured = survey.seconds[place], is_measured(cells)
            if measured.any():
                yield from self._points(replace(whole, cells=cells[measured]), seconds[measured])
                whole, seconds = replace(whole, cells=cells[~measured]), seconds[~measured]
            yield from self._batches(whole, seconds)

    def _points(self, whole: Batch, seconds: Floats) -> Iterator[Task]:
        for rows in points_in(whole.cells):
            point = Point(whole.restricted_to(whole.cells[rows]), patience=self._target)
            yield Task(point, float(seconds[rows].sum()))

    def _batches(self, whole: Batch, each: Floats) -> Iterator[Task]:
        """Batches end between points, since only the cells of one point can share a chain."""
        cells = whole.cells
        edges = np.append(cells.changes("model", *MODEL_AXES, "eta", "T_star", "K"), len(cells))
        spent = np.concatenate([[0], np.cumsum(each)])[edges]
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
        job = task.job
        if task.assembly:
            task.assembly.outcomes[job] = outcome
            self._settle(task)
        elif isinstance(job, Point) and isinstance(outcome, Paused):
            self._spread_round(job, outcome, task.seconds)
        elif isinstance(job, Point):
            self._spread_checks(job.batch, outcome, task.seconds)
        elif isinstance(job, Batch) and not job.validates:
            self._spread_checks(job, outcome, task.seconds)
        elif isinstance(job, Batch):
            self.seconds_left -= task.seconds
            self._finish(job.cells.index, outcome)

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
        elif isinstance(job, Batch | Point):
            self.seconds_left -= task.seconds
            self._fail(job.cells.index, reason)

    def is_wanted(self, task: Task) -> bool:
        """False for a job whose cells have already failed. Such a task is settled here."""
        if task.assembly and task.assembly.failure:
            self._settle(task)
            return False
        return True

    def _fail(self, index: Ints, reason: str) -> None:
        self._finish(index, unfinished(len(index), Status.FAILED, reason))

    def _spread_round(self, point: Point, paused: Paused, seconds: float) -> None:
        """The rest of the point goes first once the round is done, so that its cells are saved."""
        share = _SHARE_OF_A_ROUND * seconds

        def go_on(outcomes: dict[Job, Any]) -> None:
            self._ready.appendleft(
                Task(Point(point.batch, 0, paused.known | outcomes), seconds - share)
            )

        self._ready += _tasks_for(point.cells.index, paused.wanted, go_on, share)

    def _spread_checks(self, batch: Batch, results: Results, seconds: float) -> None:
        settings, tasks = batch.settings, []
        unchecked = np.ones(len(batch.cells), bool)
        for chain, model, rows in chains_in(batch.cells, results, batch.models, settings):
            cost = costs.simulation(settings, model, chain.model.eta, chain.steps)
            parts = min(max(math.ceil(cost / self._target), 1), _MAX_PARTS)
            if checks := checks_for(chain, model, settings, parts):
                unchecked[rows], index = False, batch.cells.index[rows]
                then = partial(self._conclude, index, _rows_of(results, rows), chain)
                tasks += _tasks_for(index, checks, then)
            else:
                conclude(results, rows, chain, settings, [])
        for task in tasks:
            task.seconds = seconds / len(tasks)
        self._ready += tasks
        self.seconds_left -= 0 if tasks else seconds
        if unchecked.any():
            self._finish(batch.cells.index[unchecked], _rows_of(results, np.flatnonzero(unchecked)))

    def _conclude(self, index: Ints, results: Results, chain: Chain, found: dict[Job, Any]) -> None:
        conclude(
            results, np.arange(len(index)), chain, self._experiment.settings, [*found.values()]
        )
        self._finish(index, results)

    def _settle(self, task: Task) -> None:
        assembly = task.assembly
        assert assembly is not None
        self.seconds_left -= task.seconds
        assembly.waiting -= 1
        if assembly.waiting:
            return
        if assembly.failure:
            self._fail(assembly.index, assembly.failure)
        else:
            assembly.then(assembly.outcomes)


def _tasks_for(
    index: Ints, jobs: Sequence[Job], then: Callable[[dict[Job, Any]], None], seconds: float = 0
) -> list[Task]:
    assembly = _Assembly(index, len(jobs), then)
    return [Task(job, seconds / len(jobs), assembly) for job in jobs]


def _rows_of(results: Results, rows: Ints) -> Results:
    return {name: values[rows] for name, values in results.items()}
