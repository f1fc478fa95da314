"""Answer one question about one model, with no cluster and no store."""

import json
import math
from dataclasses import asdict, dataclass

import numpy as np

from boltzsweep.allocator.bounds import BOUND_NAMES, BOUNDS, MEASURED, too_large
from boltzsweep.allocator.planner import (
    SAMPLING_NOTE,
    Plans,
    Schedule,
    is_free_to_suit_sampling,
    plan_points,
)
from boltzsweep.allocator.strategies import MAX_BUDGET, STRATEGIES, Allocation
from boltzsweep.sampler.bound_inputs import BoundInputs
from boltzsweep.sampler.model import IsingModel

from .errors import InputError, brief, unknown
from .grid import scalars
from .grid.axes import axis_value
from .grid.schedules import resolve_schedule
from .measurement.advice import Knobs, explain, too_few_pairs
from .measurement.answers import measure
from .measurement.question import MAX_PAIRS, Question, rungs_of
from .measurement.running import on_threads

ALPHA = 0.001
DEFAULT_MAX_WORK = 3e10
"""About a minute on two cores."""

# With enough pairs that some may stay apart, the slowest one no longer sets the budget.
_LEAST_PAIRS, _PAIRS_PER_TARGET = 4096, 16
_KNOBS = Knobs("the number of replicas", "max-work")
_CLAIMS = {
    "proven": "guarantee a distance of at most {}\nEvidence: proven, by a theorem.",
    "certified": "give a distance of at most {}\nEvidence: certified by simulation; wrong with "
    f"probability at most {ALPHA}.",
    "estimated": "give an estimated distance of at most {}\nEvidence: estimated, and no guarantee: "
    "it cannot see a mode that no run found.",
}


@dataclass(frozen=True)
class Plan:
    """``temperatures`` and ``steps`` are as ``sample`` takes them: ``steps[0]`` is at T = ∞.

    If a proven bound reaches the distance with no budget up to 1e18, K is None, the lists are empty
    and the bound is 1. A measured plan always has steps: with no evidence, the best that it found.
    """

    K: int | None
    temperatures: list[float]
    steps: list[int]
    tv_bound: float
    note: str | None = None
    """Why there is no useful guarantee, if there is none."""
    evidence: str = "none"
    """What stands behind ``tv_bound``: proven, certified, estimated or none."""

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def __str__(self) -> str:
        if self.K is None:
            return str(self.note)
        phases = enumerate(zip([math.inf, *self.temperatures], self.steps, strict=True))
        claim = _CLAIMS.get(self.evidence)
        return "\n".join(
            [
                f"K = {self.K:,} steps {claim.format(_rounded_up(self.tv_bound))}"
                if claim
                else f"{self.note}\nEvidence: none.",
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
    replicas: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    max_work: float | None = None,
) -> Plan:
    """The least budget that reaches distance ``tv`` or, given ``K``, its best bound.

    The last four arguments are for ``bound="measured"``. By default it takes enough replicas for
    ``tv``, every core, and at most about a minute. ``threads`` does not change the answer.
    """
    if not isinstance(model, IsingModel):
        raise InputError(
            f"the model must be an IsingModel, as load_model gives; got {brief(model)}"
        )
    schedule = axis_value("schedule", schedule, "the schedule")
    final, target = axis_value("T_star", T_star, "T_star"), scalars.between("tv", tv, 0, 1)
    choices = ("the bound", bound, BOUND_NAMES), ("the strategy", strategy, STRATEGIES)
    for what, name, known in choices:
        if name not in known:
            raise unknown(what, name, known)
    if reason := too_large(bound, model.eta):
        raise InputError(reason)
    budget = None if K is None else axis_value("K", K, "K")
    cooling = resolve_schedule(schedule, {}, lambda: [(model.eta, final)]).at(model.eta)
    if bound != MEASURED:
        return _proven(model, final, target, budget, cooling, bound, strategy)

    question = Question(
        model,
        final,
        rungs_of(cooling, final, strategy),
        strategy,
        target,
        _pairs_for(target)
        if replicas is None
        else scalars.whole("replicas", replicas, 1, MAX_PAIRS),
        ALPHA,
        scalars.whole("seed", seed, 0, 2**64),
        DEFAULT_MAX_WORK if max_work is None else scalars.between("max_work", max_work, 0, 1e30),
    )
    if question.pairs_needed > MAX_PAIRS:
        raise InputError(
            f"a measured distance of {target:g} needs at least {question.pairs_needed:,} replicas, "
            f"and {MAX_PAIRS:,} is the most; ask for a larger distance, or for a proven bound"
        )
    if budget is None and (too_few := too_few_pairs(question, _KNOBS)):
        raise InputError(too_few)
    cores = None if threads is None else scalars.whole("threads", threads, 1, 4096)
    return _measured(question, budget, cores)


def _pairs_for(target: float) -> int:
    return math.ceil(min(max(_LEAST_PAIRS, _PAIRS_PER_TARGET / target), MAX_PAIRS))


def _proven(
    model: IsingModel,
    T_star: float,
    target: float,
    K: int | None,
    cooling: Schedule | None,
    bound: str,
    strategy: str,
) -> Plan:
    def at(budget: int) -> Plans:
        point = np.array([T_star]), np.array([budget])
        return plan_points(BoundInputs(model), BOUNDS[bound], cooling, strategy, *point, target)

    plans = at(K or 0)
    needed = float(plans.K_needed[0])
    need = f"K ≈ {needed:.3g}" if math.isfinite(needed) else "more steps than a float can count"
    reach = f"the {bound} bound reaches a distance of {target:g} only with {need}"
    if K is None:
        if needed > MAX_BUDGET:
            return Plan(None, [], [], 1.0, f"No useful guarantee: {reach}, far past any run.")
        plans = at(K := int(needed))
    finite = [T for T in plans.temperature[0].tolist() if math.isfinite(T)]
    steps = plans.steps[0, : len(finite) + 1].tolist()
    tv_bound = float(Allocation(plans.steps, plans.log_tv).tv_bound[0])
    if tv_bound < 1:
        return Plan(K, finite, steps, tv_bound, evidence="proven")
    note = f"No guarantee at K = {K:,}: {reach}.{_split_note(strategy, cooling is None)}"
    return Plan(K, finite, steps, tv_bound, note)


def _measured(question: Question, K: int | None, threads: int | None) -> Plan:
    found = on_threads(measure(question, [] if K is None else [K]), threads)
    temperatures, steps, tv_bound, evidence = found.at_need if K is None else found.at_budget[K]
    if tv_bound <= question.target if K is None else tv_bound < 1:
        return Plan(sum(steps), temperatures, steps, tv_bound, evidence=evidence.name.lower())

    if found.shortfall:
        why = explain(question, found.shortfall, _KNOBS)
    else:
        why = f"a distance of {question.target:g} is reached with K = {int(found.K_needed):,}"
    if K is not None:
        split = _split_note(question.strategy, question.temperatures is None)
        note = f"No bound at K = {K:,}: {why}.{split}"
    else:
        note = f"A distance of {question.target:g} was not reached: {why}. The best steps found"
        weaker = f"reach {_rounded_up(tv_bound)} ({evidence.name.lower()})"
        note += f" {weaker if tv_bound < 1 else 'have no bound'}."
    return Plan(sum(steps), temperatures, steps, 1.0, note)


def _split_note(strategy: str, is_auto: bool) -> str:
    return f" So {SAMPLING_NOTE}." if is_free_to_suit_sampling(strategy, is_auto) else ""
