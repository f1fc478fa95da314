"""Bounded views of a store of any size, for the terminal and the report."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from boltzsweep.pipeline.grid.axes import REQUIRED as AXES
from boltzsweep.pipeline.store.variables import Status, Verdict
from boltzsweep.sampler.exact.distance import ABSOLUTE_ERROR

from .queries import best_schedule, paper_table, to_frame

_LISTED_VALUES = 8


def counts(dataset: xr.Dataset) -> tuple[dict[str, int], dict[str, int]]:
    """Cells in each status, and finished cells with each verdict, the gravest first."""
    status = dataset.status.values.ravel()
    verdict = dataset.verdict.values.ravel()[status == Status.DONE]
    statuses = (Status.FAILED, Status.DONE, Status.PENDING, Status.SKIPPED)
    verdicts = (
        Verdict.VIOLATED,
        Verdict.CONFIRMED,
        Verdict.CONSISTENT,
        Verdict.VACUOUS,
        Verdict.UNCHECKED,
    )
    return (
        {flag.name.lower(): int(np.sum(status == flag)) for flag in statuses},
        {flag.name.lower(): int(np.sum(verdict == flag)) for flag in verdicts},
    )


def axis_summaries(dataset: xr.Dataset) -> dict[str, str]:
    expressions = json.loads(dataset.attrs["definitions"])["expressions"]
    summaries = {}
    for axis in AXES:
        values = [text(value) for value in sorted(set(dataset[axis].values.ravel().tolist()))]
        if len(values) > _LISTED_VALUES:
            values = [*values[:3], "…", f"{values[-1]} ({len(values):,} values)"]
        source = " (by case)" if axis not in dataset.dims else ""
        summaries[axis] = ", ".join(values) + (
            f" (= {expressions[axis]})" if axis in expressions else source
        )
    return summaries


def troubles(dataset: xr.Dataset, limit: int) -> pd.DataFrame:
    """The first cells that violate their bound, or failed."""
    status, distances = dataset.status.values, ("tv_bound", "tv_true", "tv_lower")
    found: list[tuple[str, str, str]] = []
    violated = (status == Status.DONE) & (dataset.verdict.values == Verdict.VIOLATED)
    for problem, mask in (("violated", violated), ("failed", status == Status.FAILED)):
        places = np.argwhere(mask)[: limit - len(found)]
        if not len(places):
            continue
        picks = {
            d: xr.DataArray(p, dims="row")
            for d, p in zip(dataset.status.dims, places.T, strict=True)
        }
        cells = dataset[["reason", *distances]].isel(picks).compute()
        for row in range(len(places)):
            cell = {name: cells[name].values[row] for name in cells.variables}
            seen = ", ".join(f"{name} {text(cell[name], 3)}" for name in distances)
            where = " ".join(f"{axis}={text(cell[axis])}" for axis in AXES)
            found.append((problem, where, cell["reason"] if problem == "failed" else seen))
    return pd.DataFrame(found, columns=["problem", "cell", "detail"])


def notes(dataset: xr.Dataset, limit: int) -> list[str]:
    """The commonest reasons why cells were skipped, or not fully checked."""
    reasons = dataset.reason.values.ravel()
    kept = (reasons != "") & (dataset.status.values.ravel() != Status.FAILED)
    common = pd.Series(reasons[kept].tolist()).value_counts().head(limit)
    return [f"{count:,} cells: {reason}" for reason, count in common.items()]


def compares_strategies(dataset: xr.Dataset) -> bool:
    return {"optimal", "naive"} <= set(dataset.strategy.values.ravel().tolist())


def thinned(dataset: xr.Dataset, cells: int, whole: str | None = None) -> xr.Dataset:
    """At most this many cells, evenly spread over the values that have finished ones.

    The dimension ``whole`` is kept as it is, and does not count.
    """
    done = (dataset.status == Status.DONE).compute()
    useful = {
        dim: np.flatnonzero(done.any(set(done.dims) - {dim})) for dim in done.dims if dim != whole
    }
    sizes = {dim: max(len(index), 1) for dim, index in useful.items()}
    while math.prod(sizes.values()) > cells:
        longest = max(sizes, key=lambda dim: sizes[dim])
        sizes[longest] = sizes[longest] * 3 // 4
    return dataset.isel(
        {dim: spread(index, sizes[dim]) if len(index) else [0] for dim, index in useful.items()}
    )


def spread(values: Any, count: int) -> Any:
    """Up to ``count`` of an array's values, evenly spaced, both ends included."""
    return values[np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int)]


def cell_table(dataset: xr.Dataset) -> pd.DataFrame:
    frame = _with_steps(to_frame(dataset))
    measured = frame[["tv_lower", "tv_true", "tv_upper"]].dropna(axis=1, how="all")
    return _readable(frame[[*AXES, "steps", "tv_bound", *measured, "K_needed", "verdict"]])


def comparison_table(dataset: xr.Dataset) -> pd.DataFrame:
    """The paper's table, with a mark where p = 0."""
    frame = _with_steps(to_frame(paper_table(dataset))).dropna(subset=["p_star", "p"])
    rows = frame.filter([*AXES, "steps"]).join(frame[["p_star", "p"]].map("{:.6f}".format))
    rows["improvement"] = [
        f"{g:.0f}%" if p else "(p = 0)"
        for g, p in zip(frame.improvement_percent, frame.p, strict=True)
    ]
    return _readable(rows)


def best_table(dataset: xr.Dataset) -> pd.DataFrame:
    """At each point, the schedule with the least bound."""
    frame = to_frame(best_schedule(dataset)).dropna(axis=1, how="all")
    return _readable(frame.filter([*AXES, "tv_bound", "tv_true", "K_needed"]))


def _with_steps(frame: pd.DataFrame) -> pd.DataFrame:
    """Add the steps of the phases in use, as one column of text."""

    def joined(steps: np.ndarray) -> str:
        words = [text(count) for count in steps.tolist()]
        return "/".join(words if len(words) <= 6 else [*words[:3], "…", *words[-2:]])

    steps = frame.filter(regex=r"^steps_").to_numpy()
    phases = 1 + frame.filter(regex=r"^temperature_").notna().sum(axis=1)
    return frame.assign(steps=[joined(row[:used]) for row, used in zip(steps, phases, strict=True)])


def _readable(frame: pd.DataFrame) -> pd.DataFrame:
    """As text. Named axes with one value move to ``attrs['fixed']``."""
    fixed = [
        a
        for a in ("model", "schedule", "bound", "strategy")
        if a in frame and frame[a].nunique() == 1
    ]
    readable = pd.DataFrame(
        {
            name: [text(value, digits=6 if name in (*AXES, "K_needed") else 3) for value in column]
            for name, column in frame.drop(columns=fixed).items()
        }
    )
    for name, floor in (("tv_true", ABSOLUTE_ERROR), ("tv_bound", 1e-300)):
        if name in readable:
            readable.loc[frame[name].to_numpy() < floor, name] = f"<{floor:g}"
    readable.attrs["fixed"] = ", ".join(f"{axis} {frame[axis].iloc[0]}" for axis in fixed)
    return readable


def text(value: Any, digits: int = 6) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.{3 if value >= 1e6 else digits}g}"
    return f"{value:.6g}" if isinstance(value, int | np.integer) and value >= 10**9 else str(value)
