"""Which cells ``validate`` computes again, and with what settings, so that no check is lowered."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from boltzsweep.allocator.strategies import Ints
from boltzsweep.pipeline.config.experiment import Experiment, with_checks
from boltzsweep.pipeline.grid.grid import Grid
from boltzsweep.pipeline.grid.models import ModelSpec
from boltzsweep.pipeline.grid.settings import Settings
from boltzsweep.pipeline.grid.variants import model_groups
from boltzsweep.pipeline.store.store import Store


def settings_of_run(store: Store, number: int, usual: Settings) -> Settings:
    """Runs of format 1 did not record theirs, which were always the store's."""
    recorded = store.runs[number].get("settings") if 0 <= number < len(store.runs) else None
    return with_checks(usual, recorded) if recorded else usual


def cells_to_validate(
    experiment: Experiment,
    store: Store,
    grid: Grid,
    requested: Ints,
    is_done: np.ndarray,
    last_run: Ints,
    warnings: list[str],
) -> dict[Settings, Ints]:
    """``is_done`` and ``last_run`` cover the grid. What cannot be raised goes to ``warnings``."""
    asked, parts = experiment.validation, defaultdict(list)
    assert asked is not None
    held: Counter[str] = Counter()
    for _, cells in grid.windows(requested):
        for model, (eta, bound), group in model_groups(cells, experiment.models, "eta", "bound"):
            runs = last_run[cells.index[group]]
            for number in np.unique(runs).tolist():
                rows = group[runs == number]
                index, K = cells.index[rows], cells.columns["K"][rows]
                had = settings_of_run(store, number, experiment.settings)
                raised = _raised(had, asked, model, eta)
                # Format 1 lacked some observables, so as many replicas do add something.
                is_old = 0 <= number < len(store.runs) and "settings" not in store.runs[number]
                is_dated = is_old and asked.replicas >= max(had.replicas, 1)
                would_lose = _simulates(had, model, eta, K) & ~_simulates(raised, model, eta, K)
                held[f"more replicas would pass validation.max_work={raised.max_work:g}"] += int(
                    would_lose.sum()
                )
                held["they have more than you asked for"] += len(K) * (
                    asked.replicas < had.replicas
                )
                for settings, among in (
                    (raised, ~would_lose),
                    (replace(raised, replicas=had.replicas), would_lose),
                ):
                    gains = _differs(had, settings, model, eta, K, bound) | is_dated
                    parts[settings].append(index[among & (gains | ~is_done[index])])
    warnings += [f"{n:,} cells keep their replicas: {why}" for why, n in held.items() if n]
    work = {settings: np.sort(np.concatenate(each)) for settings, each in parts.items()}
    return {settings: cells for settings, cells in work.items() if len(cells)}


def _raised(had: Settings, asked: Settings, model: ModelSpec, eta: int) -> Settings:
    loses_distance = had.wants_distance(model, eta) and not asked.wants_distance(model, eta)
    return replace(
        asked,
        replicas=max(had.replicas, asked.replicas),
        exact_max_eta=had.exact_max_eta if loses_distance else asked.exact_max_eta,
        max_work=max(had.max_work, asked.max_work),
    )


def _simulates(settings: Settings, model: ModelSpec, eta: int, K: Ints) -> np.ndarray:
    return settings.affords(model, eta, K) & (settings.replicas > 0)


def _differs(
    had: Settings, new: Settings, model: ModelSpec, eta: int, K: Ints, bound: str
) -> np.ndarray:
    """Whether fresh runs at the two settings would give a cell different values."""
    everywhere = (
        had.replicas != new.replicas
        or had.wants_distance(model, eta) != new.wants_distance(model, eta)
        or (bound == "measured" and had.max_work != new.max_work)
    )
    return everywhere | (_simulates(had, model, eta, K) != _simulates(new, model, eta, K))
