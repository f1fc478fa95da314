"""What a worker does with a batch of cells. It needs neither the store nor users' files."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from boltzsweep.allocator.bounds import BOUNDS
from boltzsweep.allocator.planner import NO_GUARANTEE_NOTE, is_free_to_suit_sampling, plan_points
from boltzsweep.allocator.strategies import Allocation, Ints
from boltzsweep.pipeline.grid.cells import Cells
from boltzsweep.pipeline.grid.models import ModelSpec
from boltzsweep.pipeline.grid.schedules import ScheduleSpec, Tabulated
from boltzsweep.pipeline.grid.settings import Settings
from boltzsweep.pipeline.grid.variants import model_groups
from boltzsweep.pipeline.store.variables import (
    VARIABLES,
    Evidence,
    Results,
    Status,
    Verdict,
    proven,
)
from boltzsweep.sampler.bound_inputs import BoundInputs

from .validation import chains_in, checks_for, conclude

_ALLOCATED_TOGETHER = ("eta", "target_tv", "schedule", "bound", "strategy")
_ALLOCATED = (
    "steps",
    "temperature",
    "tv_bound",
    "p_bound",
    "log10_tv_bound",
    "K_needed",
    "evidence",
    "verdict",
    "reason",
    "status",
)
# A bound can be least with no step at T_*. Above this one, that says little of the samples.
_WEAK = math.log(0.1)
_STOPS_SHORT_NOTE = "a weak bound, with no step at T_*: the samples belong to a hotter law"


@dataclass(frozen=True, eq=False)
class Batch:
    cells: Cells
    models: Mapping[str, ModelSpec]
    schedules: Mapping[str, ScheduleSpec]
    settings: Settings
    phases: int
    validates: bool = True
    """False if the cells are costly enough to have their checks spread over workers."""

    def restricted_to(self, cells: Cells) -> Batch:
        """A batch of these cells, carrying only the models and schedules that they need."""
        schedules = dict(self.schedules)
        for name, spec in schedules.items():
            if isinstance(spec, Tabulated):
                points = zip(
                    *(cells.columns[axis].tolist() for axis in ("eta", "T_star")), strict=True
                )
                known = spec.temperatures
                schedules[name] = Tabulated({p: known[p] for p in set(points) if p in known})
        models = {name: self.models[name] for (name,), _ in cells.groups("model")}
        return replace(self, cells=cells, models=models, schedules=schedules)

    def blank_results(self) -> Results:
        return {name: VARIABLES[name].blank(len(self.cells), self.phases) for name in _ALLOCATED}

    def run(self) -> Results:
        """For the proven bounds. Measured cells are run as a ``Point``."""
        results = self.blank_results()
        alike = [axis for axis in _ALLOCATED_TOGETHER if axis in self.cells.columns]
        for model, _, rows in model_groups(self.cells, self.models, *alike):
            self._allocate_or_fail(results, model, rows)
        if self.validates:
            for chain, model, rows in chains_in(self.cells, results, self.models, self.settings):
                try:
                    findings = [check.run() for check in checks_for(chain, model, self.settings)]
                    conclude(results, rows, chain, self.settings, findings)
                except Exception as error:  # noqa: BLE001  (one cell must not take the others along)
                    mark_failed(results, rows, describe(error))
        return results

    def _allocate_or_fail(self, results: Results, model: ModelSpec, rows: Ints) -> None:
        try:
            self._allocate(results, model, rows)
        except Exception as error:  # noqa: BLE001
            if len(rows) == 1:
                mark_failed(results, rows, describe(error))
            else:
                for half in np.array_split(rows, 2):
                    self._allocate_or_fail(results, model, half)

    def _allocate(self, results: Results, model: ModelSpec, rows: Ints) -> None:
        point = {axis: self.cells.value(axis, rows[0]) for axis in self.cells.columns}
        eta = point["eta"]
        schedule = self.schedules[point["schedule"]].at(eta)
        plans = plan_points(
            BoundInputs(model.build(eta)),
            BOUNDS[point["bound"]],
            schedule,
            point["strategy"],
            self.cells.columns["T_star"][rows],
            self.cells.columns["K"][rows],
            point.get("target_tv", self.settings.target_tv),
        )
        allocation, used = Allocation(plans.steps, plans.log_tv), plans.steps.shape[1]
        results["steps"][rows] = 0
        results["steps"][rows, :used] = plans.steps
        results["temperature"][rows, :used] = plans.temperature
        results["evidence"][rows] = np.where(
            proven(allocation.tv_bound, plans.K_needed), Evidence.PROVEN, Evidence.NONE
        )
        if is_free_to_suit_sampling(point["strategy"], schedule is None):
            last = np.isfinite(plans.temperature).sum(axis=1)
            stops_short = plans.steps[np.arange(len(rows)), last] == 0
            results["reason"][rows[stops_short & (plans.log_tv > _WEAK)]] = _STOPS_SHORT_NOTE
            results["reason"][rows[plans.log_tv >= 0]] = NO_GUARANTEE_NOTE
        record_bounds(results, rows, allocation, plans.K_needed)


def record_bounds(results: Results, rows: Ints, allocation: Allocation, K_needed: Any) -> None:
    results["tv_bound"][rows] = allocation.tv_bound
    results["p_bound"][rows] = allocation.p_bound
    results["log10_tv_bound"][rows] = allocation.log_tv / math.log(10)
    results["K_needed"][rows] = K_needed
    results["verdict"][rows] = np.where(allocation.tv_bound < 1, Verdict.UNCHECKED, Verdict.VACUOUS)
    results["status"][rows] = Status.DONE


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:500]


def mark_failed(results: Results, rows: Ints, reason: str) -> None:
    for name, values in results.items():
        values[rows] = VARIABLES[name].fill
    results["status"][rows], results["reason"][rows] = Status.FAILED, reason
