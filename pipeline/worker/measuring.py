"""The cells of one measured point: they differ in K alone, so they share one measurement."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boltzsweep.allocator.bounds import MEASURED
from boltzsweep.allocator.planner import NO_GUARANTEE_NOTE, is_free_to_suit_sampling
from boltzsweep.allocator.strategies import Allocation, Ints
from boltzsweep.pipeline.grid.cells import Cells
from boltzsweep.pipeline.grid.variants import model_at
from boltzsweep.pipeline.measurement.advice import Knobs, explain
from boltzsweep.pipeline.measurement.answers import Answer, Measurement, measure
from boltzsweep.pipeline.measurement.question import MAX_PAIRS, Job, Question, rungs_of
from boltzsweep.pipeline.measurement.running import Paused, resume
from boltzsweep.pipeline.store.variables import Results

from .batch import Batch, record_bounds

_KNOBS = Knobs("validation.replicas", "validation.max_work")


def is_measured(cells: Cells) -> NDArray[np.bool_]:
    return np.array([name == MEASURED for name in cells.labels["bound"]])[cells.columns["bound"]]


def points_in(cells: Cells) -> Iterator[Ints]:
    """The rows of each point. Naive runs are the same under every schedule."""
    alike = [axis for axis in cells.columns if axis not in ("K", "schedule")]
    for _, rows in cells.groups(*alike):
        if cells.value("strategy", rows[0]) == "naive":
            yield rows
        else:
            yield from (rows[same] for _, same in cells[rows].groups("schedule"))


@dataclass(frozen=True, eq=False)
class Point:
    batch: Batch
    patience: float
    """The seconds after which it asks for its jobs to be spread over the workers."""
    known: Mapping[Job, Any] = field(default_factory=dict)

    @property
    def cells(self) -> Cells:
        return self.batch.cells

    def run(self) -> Results | Paused:
        question, budgets = self._question(), self.cells.columns["K"].tolist()
        found = resume(measure(question, sorted(set(budgets))), self.known, self.patience)
        if isinstance(found, Paused):
            return found

        results = self.batch.blank_results()
        answers = [found.at_budget[K] for K in budgets]
        results["steps"][:] = 0
        for row, answer in enumerate(answers):
            results["steps"][row, : len(answer.steps)] = answer.steps
            results["temperature"][row, : len(answer.steps)] = math.inf, *answer.temperatures
            results["evidence"][row] = answer.evidence
            results["reason"][row] = _reason(question, found, answer)
        bounds = np.array([answer.tv_bound for answer in answers])
        rows = np.arange(len(budgets))
        record_bounds(results, rows, Allocation(results["steps"], np.log(bounds)), found.K_needed)
        return results

    def _question(self) -> Question:
        batch, settings = self.batch, self.batch.settings
        point = {axis: batch.cells.value(axis, 0) for axis in batch.cells.columns}
        eta, T_star, strategy = point["eta"], point["T_star"], point["strategy"]
        return Question(
            model_at(batch.models[point["model"]], point).build(eta),
            T_star,
            rungs_of(batch.schedules[point["schedule"]].at(eta), T_star, strategy),
            strategy,
            point.get("target_tv", settings.target_tv),
            min(settings.replicas, MAX_PAIRS),
            settings.alpha,
            settings.seed,
            settings.max_work,
        )


def _reason(question: Question, found: Measurement, answer: Answer) -> str:
    notes = []
    if found.shortfall:
        notes.append(f"target not reached: {explain(question, found.shortfall, _KNOBS)}")
    if answer.tv_bound == 1:
        if sum(answer.steps) >= found.K_needed:
            notes.append(f"a run this long cannot be followed within {_KNOBS.max_work}")
        if is_free_to_suit_sampling(question.strategy, question.temperatures is None):
            notes.append(NO_GUARANTEE_NOTE)
    return "; ".join(notes)
