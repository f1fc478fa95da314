"""The state of a store: its counts, its axes, and whatever a reader must hear first."""

import json
import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from boltzsweep.allocator.bounds import MEASURED
from boltzsweep.pipeline.errors import counted
from boltzsweep.pipeline.grid.axes import AXES
from boltzsweep.pipeline.store.lock import holder
from boltzsweep.pipeline.store.variables import Evidence, Status, Verdict
from boltzsweep.sampler.exact.distance import RESOLUTION

from .evidence import EVIDENCE, VERDICTS, misses_T_star
from .words import text

_LISTED_VALUES = 8


def statuses(dataset: xr.Dataset) -> dict[str, int]:
    status = dataset.status.values
    order = (Status.FAILED, Status.DONE, Status.PENDING, Status.SKIPPED)
    return {flag.name.lower(): int(np.sum(status == flag)) for flag in order}


def activity(path: Path) -> str | None:
    writer = holder(path.expanduser())
    return writer and f"A run is active ({writer}), so this is a snapshot."


def verdicts(dataset: xr.Dataset) -> dict[str, int]:
    """Finished cells with each verdict, the gravest first."""
    verdict = _finished(dataset, "verdict")
    return {word: int(np.sum(verdict == Verdict[word.upper()])) for word in VERDICTS}


def evidence(dataset: xr.Dataset) -> dict[str, int]:
    """Finished cells with each kind of evidence, the strongest first."""
    kind = _finished(dataset, "evidence")
    return {word: int(np.sum(kind == Evidence[word.upper()])) for word in EVIDENCE}


def _finished(dataset: xr.Dataset, name: str) -> np.ndarray:
    return dataset[name].values[dataset.status.values == Status.DONE]


def axis_summaries(dataset: xr.Dataset) -> dict[str, str]:
    expressions = json.loads(dataset.attrs["definitions"])["expressions"]
    summaries = {}
    for axis in filter(dataset.coords.__contains__, AXES):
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
        cells = dataset[["reason", "evidence", *distances]].isel(picks).compute()
        for row in range(len(places)):
            cell = {name: cells[name].values[row] for name in cells.variables}
            seen = ", ".join(f"{name} {text(cell[name], 3)}" for name in distances)
            seen += f", evidence {Evidence(cell['evidence']).name.lower()}"
            where = " ".join(f"{axis}={text(cell[axis])}" for axis in AXES if axis in cell)
            found.append((problem, where, cell["reason"] if problem == "failed" else seen))
    return pd.DataFrame(found, columns=["problem", "cell", "detail"])


def warnings(dataset: xr.Dataset) -> list[str]:
    """What would mislead a reader of the store's own variables."""
    if not np.any(_finished(dataset, "verdict") == Verdict.VACUOUS):
        return []
    count = int(misses_T_star(dataset).sum())
    if not count:
        return []
    return [
        f"no step is taken at T_* in {counted(count, 'vacuous cell')} of an older release, so any "
        "samples there belong to a hotter law. The answer leaves those samples out, and the CSV "
        "marks the cells misses_T_star. A run into a new store computes them properly."
    ]


def notes(dataset: xr.Dataset, limit: int) -> list[str]:
    """The commonest reasons that cells give, and how finely their bounds are confirmed."""
    reasons = dataset.reason.values
    is_note = (reasons != "") & (dataset.status.values != Status.FAILED)
    codes = np.full(reasons.shape, -1)
    codes[is_note], distinct = pd.factorize(reasons[is_note].astype(object))
    counts = pd.Series(codes[is_note]).value_counts()
    found = []
    for code, count in counts.head(limit).items():
        where = _shared_coordinates(dataset.status.copy(data=codes == code))
        found.append(f"{counted(count, 'cell')}{where and f' at {where}'}: {distinct[code]}")
    if len(counts) > limit:
        found.append(f"{counted(counts.iloc[limit:].sum(), 'cell')}: other notes, in reason")

    confirmed = _finished(dataset, "verdict") == Verdict.CONFIRMED
    if confirmed.any():
        finer = np.sum(confirmed & (_finished(dataset, "tv_bound") < RESOLUTION))
        if finer:
            found.append(
                f"{counted(int(finer), 'cell')}: the bound is confirmed only down to "
                f"{RESOLUTION:g}, as tv_true resolves no less"
            )
    return found


def _shared_coordinates(among: xr.DataArray) -> str:
    """The axes that vary in the store but not among these cells, as a selection would give them."""
    words = []
    for axis in filter(among.coords.__contains__, AXES):
        coordinate = among[axis]
        is_hit = among.any(set(among.dims) - set(coordinate.dims)).transpose(*coordinate.dims)
        values = set(coordinate.values[is_hit.values].tolist())
        if len(values) == 1 and len(set(coordinate.values.ravel().tolist())) > 1:
            words.append(f"{axis}={text(values.pop())}")
    return " ".join(words)


def next_steps(
    dataset: xr.Dataset, path: Path, selection: Sequence[str], is_costly: bool
) -> dict[str, str]:
    """Commands that would fill the store's gaps, by their purpose. An active run bars them all."""
    counts, commands = statuses(dataset), {}
    sees_every_bound = "bound" in dataset.dims and not any("grid.bound=" in s for s in selection)
    if is_costly and sees_every_bound and MEASURED not in dataset.bound.values:
        commands["To look for smaller budgets by simulation"] = [f"grid.bound={MEASURED}"]
    if counts["pending"] or counts["failed"]:
        commands["To compute the pending and failed cells"] = []
    if activity(path):
        return {}
    return {
        purpose: shlex.join(["boltzsweep", "extend", str(path), *words])
        for purpose, words in commands.items()
    }
