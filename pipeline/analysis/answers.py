"""What a sweep asked: at each point, the least budget that will do, and what was sampled there.

A point is a model at one size and temperature, and one value of each other physical axis. Its
cells differ in how they sample it, and in the seed of its disorder.
"""

import numpy as np
import pandas as pd
import xarray as xr

from boltzsweep.allocator.bounds import MEASURED
from boltzsweep.pipeline.grid.axes import AXES, OWN_DISORDER
from boltzsweep.pipeline.grid.grid import CASE

from .evidence import NEAR, is_budget, nearness, weakness, word_for
from .queries import frames, phase_steps
from .thinning import thinned

SEED = "disorder_seed"
DISORDER = "disorder"
"""A column that keeps a clean model apart from its seeds, in a store that holds both."""
METHOD = ("K", "schedule", "bound", "strategy")
OBSERVABLES = ("energy", "abs_magnetization", "specific_heat", "binder")

# Below this bound, a sample's bias hides under its noise, and more replicas count for more.
_NEGLIGIBLE = 1e-4
# Above this one, the length of a run says more about its samples than the bound does.
_TELLING = 0.5
_READ = [
    *("status", "steps", "temperature", "tv_bound", "tv_true", "tv_upper", "K_needed"),
    *("evidence", "verdict", "replicas", "energy_exact"),
    *(f"{name}_{kind}" for name in OBSERVABLES for kind in ("mean", "stderr")),
]


def point_axes(frame: pd.DataFrame) -> list[str]:
    return [axis for axis in (*AXES, DISORDER) if axis in frame and axis not in (*METHOD, SEED)]


def with_disorder(cells: pd.DataFrame) -> pd.DataFrame:
    if SEED not in cells or (cells[SEED] != OWN_DISORDER).all():
        return cells
    return cells.assign(**{DISORDER: np.where(cells[SEED] == OWN_DISORDER, "none", "averaged")})


def contenders(dataset: xr.Dataset, points: int, among: xr.DataArray | None = None) -> pd.DataFrame:
    """The few cells that can decide an answer, at about so many points, spread over the store.

    Every cell of those points is weighed. ``attrs['thinned']`` says whether points were left out.
    """
    part = thinned(dataset[_READ], points, among, whole=(*METHOD, SEED, CASE))
    kept = []
    for frame in frames(part):
        steps, last = phase_steps(frame)
        frame = frame.drop(columns=frame.filter(regex=r"^(steps|temperature)_\d").columns)
        frame["steps_at_T_star"] = steps[np.arange(len(frame)), last]
        kept.append(frame.loc[_least_budgets(frame).index.union(_best_samples(frame).index)])
    cells = with_disorder(pd.concat(kept, ignore_index=True))
    cells.attrs["thinned"] = part.attrs["thinned"]
    return cells


def budgets(cells: pd.DataFrame) -> pd.DataFrame:
    """A row for each point: ``steps``, how to spend them, their ``evidence`` and the ``gain``.

    Over seeds these are means, and ``steps_spread`` is a standard deviation. One seed without a
    budget leaves the point with none, since the mean of the easier seeds would flatter it.
    """
    instance = _instance_axes(cells)
    least = _least_budgets(cells)
    naive = least.loc[least.strategy == "naive", [*instance, "bound", "steps"]]
    best = least.drop_duplicates(instance).merge(
        naive.rename(columns={"steps": "naive_steps"}), how="left", indicator="compared"
    )
    best = best.assign(
        # The naive strategy goes straight to T_*, whichever schedule its cell is filed under.
        schedule=best.schedule.where(best.strategy != "naive", "direct"),
        weakness=weakness(best.evidence.where(best.steps.notna(), "none")),
        compared=best.compared == "both",
        is_noisy=(best.bound == MEASURED) & (best.steps != best.naive_steps),
    )
    groups = best.groupby(point_axes(cells))
    seeds = groups.size()
    means = {
        name: groups[name].mean().where(groups[name].count() == seeds)
        for name in ("steps", "naive_steps")
    }
    methods = {
        axis: groups[axis].first().where(groups[axis].nunique() == 1, "various")
        for axis in ("schedule", "bound", "strategy")
    }
    rows = pd.DataFrame(
        {
            "seeds": seeds,
            "seeds_with_budget": groups.steps.count(),
            "steps": means["steps"],
            "steps_spread": groups.steps.std(),
            **{axis: names.where(means["steps"].notna()) for axis, names in methods.items()},
            "evidence": word_for(groups.weakness.max()),
            "has_naive": groups.compared.all(),
            "gain": means["naive_steps"].clip(lower=1) / means["steps"].clip(lower=1),
            "gain_is_noisy": groups.is_noisy.any(),
        }
    )
    return rows.reset_index()


def samples(cells: pd.DataFrame) -> pd.DataFrame:
    """A row for each sampled point: the observables of the cell that lies nearest to its target.

    Each has a ``_mean``, a ``_stderr`` and, over seeds, a ``_spread``. Energies are per spin.
    ``K``, ``distance`` and its ``grounds`` are the worst among the ``seeds``, which are listed.
    """
    best = _best_samples(cells)
    energies = ("energy_mean", "energy_stderr", "energy_exact")
    best = best.assign(
        **{name: best[name] / best.eta for name in energies},
        weakness=weakness(best.grounds),
    )
    if SEED not in best:
        best[SEED] = OWN_DISORDER
    groups = best.sort_values(SEED).groupby(point_axes(cells))
    count = groups.size()
    columns = {
        "seeds": groups[SEED].agg(tuple),
        "K": groups.K.max(),
        "distance": groups.distance.max(),
        "grounds": word_for(groups.weakness.max()),
        "energy_exact": groups.energy_exact.mean().where(groups.energy_exact.count() == count),
    }
    for name in OBSERVABLES:
        means = groups[f"{name}_mean"]
        columns[f"{name}_mean"] = means.mean().where(means.count() == count)
        columns[f"{name}_spread"] = means.std()
        # The scatter between seeds already holds the noise within each.
        between = means.std() / np.sqrt(count)
        columns[f"{name}_stderr"] = between.where(count > 1, groups[f"{name}_stderr"].first())
    return pd.DataFrame(columns).reset_index()


def usable_budget(cells: pd.DataFrame) -> pd.Series:
    """``K_needed`` where it can be recommended, and NaN elsewhere."""
    stands = (cells.evidence != "none") & (cells.verdict != "violated")
    return cells.K_needed.where(stands & is_budget(cells.K_needed))


def _instance_axes(cells: pd.DataFrame) -> list[str]:
    return [axis for axis in AXES if axis in cells and axis not in METHOD]


def _least_budgets(cells: pd.DataFrame) -> pd.DataFrame:
    """The best cell of each instance, bound and strategy, the least ``steps`` first."""
    ranked = cells.assign(
        steps=usable_budget(cells),
        weakness=weakness(cells.evidence),
        is_baseline=cells.strategy != "optimal",
    ).sort_values(["steps", "weakness", "is_baseline", "schedule"])
    return ranked.drop_duplicates([*_instance_axes(cells), "bound", "strategy"])


def _best_samples(cells: pd.DataFrame) -> pd.DataFrame:
    """Each instance's simulated cell that is known to lie nearest; failing any, the longest."""
    cells = cells[cells.energy_mean.notna() & (cells.verdict != "violated")]
    cells = cells.join(nearness(cells))
    cells = cells[~cells.misses_T_star & ((cells.steps_at_T_star > 0) | (cells.least <= _TELLING))]
    merits = pd.DataFrame(
        {
            "is_unsure": (cells.least > NEAR) | (cells.grounds == "estimated"),
            "bias": cells.least.clip(lower=_NEGLIGIBLE).where(cells.least <= _TELLING),
            "replicas": -cells.replicas.where(cells.least <= _TELLING),
            "needs_check": cells.grounds.isin(["tv_true", "tv_upper"]) & (cells.least <= NEAR),
            "K": -cells.K,
            "tv_bound": cells.tv_bound.where(cells.tv_bound <= _TELLING),
            "is_hurried": 2 * cells.steps_at_T_star < cells.K,
            "is_baseline": cells.strategy != "optimal",
        }
    )
    return cells.loc[merits.sort_values(list(merits)).index].drop_duplicates(_instance_axes(cells))
