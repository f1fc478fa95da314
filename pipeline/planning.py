"""Answer one question about one model, with no cluster and no store."""

import argparse
import json
import math
from dataclasses import asdict, dataclass

import numpy as np

from boltzsweep.allocator.bounds import BOUNDS
from boltzsweep.allocator.planner import Plans, plan_points
from boltzsweep.allocator.strategies import MAX_BUDGET, STRATEGIES, Allocation
from boltzsweep.sampler.bound_inputs import BoundInputs
from boltzsweep.sampler.model import IsingModel

from .errors import InputError, brief, unknown
from .grid import scalars
from .grid.axes import axis_value
from .grid.models import build_or_refuse, resolve_model
from .grid.schedules import resolve_schedule


@dataclass(frozen=True)
class Plan:
    """``temperatures`` and ``steps`` are as ``sample`` takes them: ``steps[0]`` is at T = ∞.

    If no budget up to 1e18 reaches the distance, K is None, the lists are empty and the bound is 1.
    """

    K: int | None
    temperatures: list[float]
    steps: list[int]
    tv_bound: float
    note: str | None = None
    """Why there is no useful guarantee, if there is none."""

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def __str__(self) -> str:
        if self.K is None:
            return str(self.note)
        phases = enumerate(zip([math.inf, *self.temperatures], self.steps, strict=True))
        distance = _rounded_up(self.tv_bound)
        return "\n".join(
            [
                self.note or f"K = {self.K:,} steps guarantee a distance of at most {distance}",
                "",
                f"{'phase':>5}  {'temperature':>12}  {'steps':>12}",
                *(f"{index:>5}  {T:>12.6g}  {steps:>12,}" for index, (T, steps) in phases),
            ]
        )


def _rounded_up(value: float) -> str:
    """To three digits, in the direction that keeps a guarantee true."""
    nearest = f"{value:.3g}"
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return nearest if float(nearest) >= value else f"{float(nearest) + unit:.3g}"


def plan(
    model: IsingModel,
    T_star: float,
    *,
    tv: float = 0.01,
    K: int | None = None,
    schedule: str = "auto",
    bound: str = "sharp",
    strategy: str = "optimal",
) -> Plan:
    """The least budget that guarantees distance ``tv`` or, given ``K``, its best guarantee."""
    if not isinstance(model, IsingModel):
        raise InputError(
            f"the model must be an IsingModel, as load_model gives; got {brief(model)}"
        )
    schedule = axis_value("schedule", schedule, "the schedule")
    final, target = axis_value("T_star", T_star, "T_star"), scalars.between("tv", tv, 0, 1)
    for what, name, known in (("the bound", bound, BOUNDS), ("the strategy", strategy, STRATEGIES)):
        if name not in known:
            raise unknown(what, name, known)
    if reason := BOUNDS[bound].too_large(model.eta):
        raise InputError(reason)
    cooling = resolve_schedule(schedule, {}, lambda: [(model.eta, final)]).at(model.eta)

    def at(budget: int) -> Plans:
        point = np.array([final]), np.array([budget])
        return plan_points(BoundInputs(model), BOUNDS[bound], cooling, strategy, *point, target)

    plans = at(budget := 0 if K is None else axis_value("K", K, "K"))
    needed = float(plans.K_needed[0])
    need = f"K ≈ {needed:.3g}" if math.isfinite(needed) else "more steps than a float can count"
    reach = f"the {bound} bound reaches a distance of {target:g} only with {need}"
    if K is None:
        if needed > MAX_BUDGET:
            return Plan(None, [], [], 1.0, f"No useful guarantee: {reach}, far past any run.")
        plans = at(budget := int(needed))
    finite = [T for T in plans.temperature[0].tolist() if math.isfinite(T)]
    tv_bound = float(Allocation(plans.steps, plans.log_tv).tv_bound[0])
    note = f"No guarantee at K = {budget:,}: {reach}." if tv_bound >= 1 else None
    return Plan(budget, finite, plans.steps[0, : len(finite) + 1].tolist(), tv_bound, note)


def plan_from_options(options: argparse.Namespace) -> Plan:
    eta = None if options.eta is None else axis_value("eta", options.eta, "--eta")
    return plan(
        build_or_refuse(resolve_model(options.model, {}, lambda name: None), eta),
        axis_value("T_star", options.T_star, "--T-star"),
        tv=scalars.between("--tv", options.tv, 0, 1),
        K=None if options.K is None else axis_value("K", options.K, "--K"),
        schedule=options.schedule,
        bound=options.bound,
        strategy=options.strategy,
    )
