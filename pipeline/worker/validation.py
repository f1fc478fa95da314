"""Check cells against their chains: which checks a chain needs, and what they say of a bound."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from boltzsweep.allocator.strategies import Ints
from boltzsweep.pipeline.grid.cells import Cells
from boltzsweep.pipeline.grid.models import ModelSpec
from boltzsweep.pipeline.grid.settings import Settings
from boltzsweep.pipeline.grid.variants import model_groups
from boltzsweep.pipeline.measurement.question import MAX_PAIRS
from boltzsweep.pipeline.store.variables import VARIABLES, Evidence, Results, Status, Verdict
from boltzsweep.sampler.chain import Chain
from boltzsweep.sampler.evidence.limits import estimates, refutable_limit
from boltzsweep.sampler.evidence.simulation import Tally, simulate
from boltzsweep.sampler.exact.distance import RESOLUTION, true_distance
from boltzsweep.sampler.exact.laws import exact_means
from boltzsweep.sampler.exact.reach import OutOfReach

Finding = Tally | float | OutOfReach


_RELATIVE_ERROR = 1e-6
_SHARE_FOR_DRAWS = 0.1
_BY_CHANCE = "the distance is above the measured bound, by no more than chance allows"


@dataclass(frozen=True)
class Simulation:
    chain: Chain
    settings: Settings
    blocks: range

    def run(self) -> Finding:
        replicas, seed = self.settings.replicas, self.settings.seed
        allowance = _SHARE_FOR_DRAWS * self.settings.max_work / replicas
        return simulate(self.chain, replicas, seed, self.blocks, allowance)


@dataclass(frozen=True)
class Evolution:
    chain: Chain

    def run(self) -> Finding:
        try:
            return true_distance(self.chain)
        except OutOfReach as why:
            return why


Check = Simulation | Evolution


def chains_in(
    cells: Cells, results: Results, models: Mapping[str, ModelSpec], settings: Settings
) -> Iterator[tuple[Chain, ModelSpec, Ints]]:
    """Each distinct chain among the allocated cells that is to be checked, with its rows."""
    for spec, (eta,), rows in model_groups(cells, models, "eta"):
        if not settings.replicas and not settings.wants_distance(spec, eta):
            continue
        by_chain = defaultdict(list)
        for row in rows[results["status"][rows] == Status.DONE]:
            finite = [T for T in results["temperature"][row].tolist() if math.isfinite(T)]
            steps = results["steps"][row, : len(finite) + 1].tolist()
            by_chain[Chain.of(spec.build(eta), finite, steps)].append(row)
        for chain, same in by_chain.items():
            yield chain, spec, np.array(same)


def checks_for(chain: Chain, model: ModelSpec, settings: Settings, parts: int = 1) -> list[Check]:
    """The simulation, in up to ``parts`` pieces, and the exact evolution, as far as they apply."""
    checks: list[Check] = [Evolution(chain)] * settings.wants_distance(model, chain.model.eta)
    if settings.replicas and settings.affords(model, chain.model.eta, chain.steps):
        blocks = chain.blocks(settings.replicas)
        size = -(-len(blocks) // parts)
        checks += [Simulation(chain, settings, blocks[at : at + size]) for at in blocks[::size]]
    return checks


def conclude(
    results: Results,
    rows: Ints,
    chain: Chain,
    settings: Settings,
    findings: Sequence[Finding],
) -> None:
    """Record a chain's findings, and the verdict on each cell that runs it."""
    values = dict(
        zip(
            ("energy_exact", "magnetization_exact"),
            exact_means(chain.model, chain.beta),
            strict=True,
        )
    )
    notes = [f"no true distance: {why}" for why in findings if isinstance(why, OutOfReach)]
    values["tv_true"] = next((tv for tv in findings if isinstance(tv, float)), math.nan)
    if tallies := [tally for tally in findings if isinstance(tally, Tally)]:
        values |= estimates(chain, reduce(add, tallies), settings.alpha)._asdict()
        values["replicas"] = settings.replicas
    elif settings.replicas:
        notes.append(
            f"not simulated: the work would pass validation.max_work={settings.max_work:g}"
        )

    refuting = values.pop("tv_refuting", math.nan)
    for name, value in values.items():
        if name not in results:
            results[name] = VARIABLES[name].blank(len(results["status"]), 0)
        results[name][rows] = value
    true, upper = values["tv_true"], values.get("tv_upper", math.nan)
    for row in rows:
        bound = limit = float(results["tv_bound"][row])
        if results["evidence"][row] in (Evidence.CERTIFIED, Evidence.ESTIMATED):
            limit = refutable_limit(bound, min(settings.replicas, MAX_PAIRS), settings.alpha)
        results["verdict"][row] = found = verdict(bound, true, refuting, upper, limit)
        missed = (
            found == Verdict.CONSISTENT and limit > bound and (true > bound or refuting > bound)
        )
        reasons = results["reason"][row], *notes, _BY_CHANCE if missed else ""
        results["reason"][row] = "; ".join(filter(None, reasons))


def verdict(
    bound: float, true: float, lower: float, upper: float, limit: float | None = None
) -> Verdict:
    """A measured bound may miss by chance, so only a distance above its ``limit`` violates it.

    NaN stands for a figure that was not computed, and fails every comparison.
    """
    limit = bound if limit is None else limit
    if bound >= 1:
        return Verdict.VACUOUS
    if lower > limit or true > limit * (1 + _RELATIVE_ERROR) + RESOLUTION:
        return Verdict.VIOLATED
    if (
        upper <= bound
        if math.isnan(true)
        else max(true / (1 + _RELATIVE_ERROR), RESOLUTION) <= bound
    ):
        return Verdict.CONFIRMED
    is_unchecked = all(map(math.isnan, (true, lower, upper)))
    return Verdict.UNCHECKED if is_unchecked else Verdict.CONSISTENT
