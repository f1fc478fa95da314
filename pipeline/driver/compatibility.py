"""Refuse to mix results that were not computed under the same rules."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from boltzsweep.pipeline.config.experiment import Experiment
from boltzsweep.pipeline.errors import InputError, brief
from boltzsweep.pipeline.grid.schedules import tabulate
from boltzsweep.pipeline.grid.settings import NUMERICS_VERSION
from boltzsweep.pipeline.store.store import Store
from boltzsweep.pipeline.store.variables import Status
from boltzsweep.pipeline.version import package_versions


def definitions(experiment: Experiment, store: Store | None) -> dict[str, dict[str, Any]]:
    """What each name and expression stands for, in the store and the experiment together."""
    ours: dict[str, dict[str, Any]] = {
        "expressions": {axis: rule.text for axis, rule in experiment.grid.derived.items()},
        "models": {name: spec.definition for name, spec in experiment.models.items()},
        "schedules": dict(experiment.own_schedules),
    }
    return {
        kind: (store.record("definitions")[kind] if store else {}) | ours[kind] for kind in ours
    }


def require_compatible(experiment: Experiment, store: Store) -> None:
    def require_same(what: str, theirs: Any, ours: Any, way_out: str) -> None:
        if theirs != ours:
            raise InputError(
                f"store={experiment.path} was computed with {what} {_shown(theirs)}, but this run "
                f"has {_shown(ours)}. {way_out}, choose another store, or start over with "
                "overwrite=true."
            )

    version = store.attributes["numerics_version"]
    require_same("numerics version", version, NUMERICS_VERSION, "Use the boltzsweep that wrote it")
    settings = store.record("settings")
    for key, value in experiment.settings.by_key().items():
        require_same(f"{key} =", settings[key], value, f"Pass {key}={settings[key]}")
    structure = store.grid.structure()
    for axis, how in experiment.grid.structure().items():
        require_same(f"grid.{axis} as", structure[axis], how, "Give the axis in the same way")

    stored, ours = store.record("definitions"), definitions(experiment, None)
    for kind, noun in (("models", "model"), ("schedules", "schedule")):
        for name in ours[kind].keys() & stored[kind].keys():
            way_out = f"Give the new {noun} another name"
            require_same(f"{noun} {name!r} =", stored[kind][name], ours[kind][name], way_out)
            if kind == "schedules" and isinstance(ours[kind][name], dict):
                for what, before, now in _temperatures(store, name, ours[kind][name]):
                    require_same(what, before, now, way_out)


def resumes_overwrite(experiment: Experiment) -> bool:
    """Whether the store is this very overwrite, cut short. Wiping it again would lose its work."""
    try:
        store = Store.find(experiment.path)
        if store is None:
            return False
        require_compatible(experiment, store)
    except InputError:
        return False
    ours = json.loads(json.dumps([experiment.request.config, package_versions(), "unfinished"]))
    runs = [[run["config"], run["versions"], run["outcome"]] for run in store.record("runs")]
    same_grid = (
        store.grid.shape == experiment.grid.shape == store.grid.joined(experiment.grid).shape
    )
    return same_grid and bool(runs) and all(run == ours for run in runs)


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else brief(value, 200)


def _temperatures(store: Store, name: str, spec: Any) -> list[tuple[str, list[float], list[float]]]:
    """A function's code can change under the same name, so its results are compared."""
    found: dict[tuple[int, float], list[float]] = {}
    for _, cells in store.grid.windows(np.arange(store.grid.size)):
        done = cells[np.flatnonzero(store.read("status", cells.index) == Status.DONE)]
        temperatures = store.read("temperature", done.index)
        for (schedule, strategy, *point), rows in done.groups(
            "schedule", "strategy", "eta", "T_star"
        ):
            if schedule == name and strategy != "naive":
                row = temperatures[rows[0]]
                found[point[0], point[1]] = row[np.isfinite(row)].tolist()
    now = tabulate(name, spec, list(found)).temperatures
    return [
        (f"schedule {name!r} at eta={eta}, T_star={final:g} giving", before, list(now[eta, final]))
        for (eta, final), before in found.items()
    ]


def require_agreement(experiments: Sequence[Experiment]) -> None:
    """Refuse a multirun whose jobs would clash in one store, before the first has started."""
    first_on: dict[Path, Experiment] = {}
    for experiment in experiments:
        first = first_on.setdefault(experiment.path.resolve(), experiment)
        before, now = (e.settings.by_key() | e.grid.structure() for e in (first, experiment))
        for key in [key for key in before if before[key] != now[key]]:
            raise InputError(
                f"two jobs would mix {key} = {before[key]} and {now[key]} in store={first.path}; "
                "give each its own, as in 'store=seed${seed}.zarr'"
            )
