"""From a composed config to a checked description of the work. Nothing here changes a file."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from boltzsweep.allocator.bounds import BOUND_NAMES, MEASURED
from boltzsweep.allocator.strategies import STRATEGIES
from boltzsweep.pipeline.clusters.spec import ClusterSpec
from boltzsweep.pipeline.errors import InputError, brief, unknown
from boltzsweep.pipeline.grid import scalars
from boltzsweep.pipeline.grid.axes import AXES, NUMERIC, REQUIRED, parse_axis
from boltzsweep.pipeline.grid.cases import read_cases
from boltzsweep.pipeline.grid.expressions import Expression
from boltzsweep.pipeline.grid.grid import Grid
from boltzsweep.pipeline.grid.models import GivenModel, ModelSpec, resolve_model
from boltzsweep.pipeline.grid.schedules import Point, ScheduleSpec, resolve_schedule
from boltzsweep.pipeline.grid.settings import Settings
from boltzsweep.pipeline.grid.variants import standing
from boltzsweep.pipeline.store.store import Store

from .compose import Request

log = logging.getLogger("boltzsweep")

_KEYS = (
    *("grid", "cluster", "models", "schedules", "validation", "target_tv", "seed"),
    *("store", "dry_run", "overwrite", "fill", "max_cells"),
)


@dataclass(frozen=True, eq=False)
class Experiment:
    request: Request
    path: Path
    grid: Grid
    settings: Settings
    models: Mapping[str, ModelSpec]
    schedules: Mapping[str, ScheduleSpec]
    own_schedules: Mapping[str, Any]
    """The config behind each schedule of the user's that the grid names."""
    cluster: ClusterSpec
    dry_run: bool
    overwrite: bool
    max_cells: int

    @property
    def phases(self) -> int:
        return 1 + max(schedule.length for schedule in self.schedules.values())


def prepare(request: Request, given_models: Mapping[str, Any] | None = None) -> Experiment:
    config = scalars.section("", request.config, _KEYS)
    for key in set(_KEYS) - set(config):
        raise InputError(f"the key {key!r} cannot be removed")
    for key in set(_KEYS) & set(scalars.section("grid", config["grid"])) - set(AXES):
        raise InputError(
            f"{key!r} is not a key of the grid. To set it in a grid file, begin the file with the "
            "line '# @package _global_', and put the axes under 'grid:'"
        )
    scalars.section("grid", config["grid"], [*AXES, "cases", "name"])
    scalars.section(
        "validation", config["validation"], ["replicas", "exact_max_eta", "alpha", "max_work"]
    )
    dry_run, overwrite, fill = (
        scalars.flag(k, config[k]) for k in ("dry_run", "overwrite", "fill")
    )
    max_cells = scalars.whole("max_cells", config["max_cells"], 1, 1e12)
    path = _store_path(config)
    store = Store.find(path, any_version=overwrite)
    if overwrite:
        store = None
    defined_models = {**scalars.section("models", config["models"]), **(given_models or {})}
    # A store may come from anyone, so a function that it names is never imported.
    stored = store.record("definitions")["schedules"] if store else {}
    defined_schedules = {name: spec for name, spec in stored.items() if isinstance(spec, list)}
    defined_schedules |= scalars.section("schedules", config["schedules"])

    @cache
    def model(name: str) -> ModelSpec:
        return resolve_model(name, defined_models, store.model if store else lambda name: None)

    if fill:
        if store is None:
            raise InputError(
                f"fill=true needs an existing store and no overwrite; got store={path}"
            )
        grid = _adopt(request, store)
    else:
        grid = _grid(request, model)
    require_size(grid, max_cells)
    for axis, known in (("bound", BOUND_NAMES), ("strategy", STRATEGIES)):
        for name in set(grid.names(axis)) - set(known):
            raise unknown(f"grid.{axis}", name, known)

    for name in set(grid.names("schedule")) & set(stored) - set(defined_schedules):
        keys = " ".join(f"schedules.{name}.{key}={value}" for key, value in stored[name].items())
        raise InputError(f"the schedule {name!r} is a function, so it must be named again: {keys}")
    # An extension can add points that no run asked for, and at which a schedule does not decrease.
    schedules = {
        name: resolve_schedule(name, defined_schedules, partial(_points, grid, name), lenient=fill)
        for name in grid.names("schedule")
    }
    settings = Settings.from_config(config)
    if MEASURED in grid.names("bound") and not settings.replicas:
        raise InputError("grid.bound=measured simulates, so validation.replicas cannot be 0")
    models = {name: model(name) for name in grid.names("model")}
    definitions = {name: spec.definition for name, spec in models.items()}
    return Experiment(
        request,
        path,
        replace(grid, standing=standing(definitions, settings.by_key())),
        settings,
        models,
        schedules,
        {name: defined_schedules[name] for name in schedules if name in defined_schedules},
        ClusterSpec.from_config(config["cluster"]),
        dry_run,
        overwrite,
        max_cells,
    )


def _points(grid: Grid, schedule: str) -> list[Point]:
    if "schedule" not in grid.cases:
        return grid.distinct("eta", "T_star")
    return [row[1:] for row in grid.distinct("schedule", "eta", "T_star") if row[0] == schedule]


def require_size(grid: Grid, max_cells: int) -> None:
    if grid.size > max_cells:
        factors = " × ".join(f"{size:,} {dim}" for dim, size in grid.sizes.items() if size > 1)
        raise InputError(
            f"the grid would have {grid.size:,} cells ({factors}), past max_cells={max_cells:,}; "
            "use fewer values or another store, or raise max_cells"
        )


def _store_path(config: Mapping[str, Any]) -> Path:
    store = config["store"]
    if store is None:
        return Path("results", f"{config['grid']['name']}.zarr")
    if isinstance(store, bool | list | dict) or not str(store).strip() or "://" in str(store):
        raise InputError(
            f"store must be a path on a local or shared file system, got {brief(store)}"
        )
    return Path(str(store)).expanduser()


def _grid(request: Request, model: Callable[[str], ModelSpec]) -> Grid:
    config = request.config["grid"]
    cases = {} if config.get("cases") is None else read_cases(config["cases"])
    for axis in cases:
        if request.overrides_key(f"grid.{axis}"):
            raise InputError(f"grid.{axis} is also a column of grid.cases; give it in one place")
    given = {axis: config.get(axis) for axis in AXES if axis not in cases}
    axes = {axis: parse_axis(axis, spec) for axis, spec in given.items() if spec is not None}

    if "target_tv" in {*axes, *cases} and request.overrides_key("target_tv"):
        log.warning("grid.target_tv takes the place of target_tv in this run's cells")
    if cases and config["name"] == "default":
        for axis in [a for a in NUMERIC if a in axes and not request.overrides_key(f"grid.{a}")]:
            log.warning(f"grid.cases has no {axis}, so it takes the default grid's: {config[axis]}")

    names: Any = cases.get("model", axes.get("model", ()))
    sizes = [spec.model.eta if isinstance(spec := model(name), GivenModel) else 0 for name in names]
    if "eta" not in cases and any(sizes):
        # A file brings its own η. Where there are only files, the grid's default η means nothing.
        if all(sizes) and not request.overrides_key("grid.eta"):
            axes.pop("eta", None)
            if "model" in cases:
                cases["eta"] = np.array(sizes)
        listed = axes.get("eta", np.empty(0, np.int64))
        if "eta" not in cases and not isinstance(listed, Expression):
            axes["eta"] = np.union1d(listed, [size for size in sizes if size])
    for axis in REQUIRED:
        if axis not in axes and axis not in cases:
            raise InputError(f"grid.{axis} has no value; give one, or a column in grid.cases")
    return Grid(
        {axis: values for axis, values in axes.items() if not isinstance(values, Expression)},
        cases,
        {axis: rule for axis, rule in axes.items() if isinstance(rule, Expression)},
    )


def _adopt(request: Request, store: Store) -> Grid:
    """For ``fill``: take the store's grid, and whatever of its settings is not overridden."""
    for axis in (*AXES, "cases"):
        if request.overrides_key(f"grid.{axis}"):
            raise InputError(f"fill=true takes the grid from the store; leave out grid.{axis}")
    for key, value in store.record("settings").items():
        if not request.overrides_key(key):
            section, _, name = key.rpartition(".")
            (request.config[section] if section else request.config)[name] = value
    return store.grid
