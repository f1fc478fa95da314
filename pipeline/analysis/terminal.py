"""A store in the terminal, and as CSV."""

import json
import shlex
from pathlib import Path
from typing import TextIO

import pandas as pd
import xarray as xr

from . import tables
from .queries import frames

_ROWS = 48
_TROUBLES = 10
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"


def summary(dataset: xr.Dataset, path: Path) -> str:
    statuses, verdicts = tables.counts(dataset)
    lines = [f"{path}: {dataset.status.size:,} cells: {_nonzero(statuses)}"]
    lines += [f"verdicts: {_nonzero(verdicts)}"] * bool(statuses["done"])
    lines += [f"  {axis:<9} {values}" for axis, values in tables.axis_summaries(dataset).items()]
    lines += [
        f"{p.problem.upper()}: {p.cell}: {p.detail}"
        for p in tables.troubles(dataset, _TROUBLES).itertuples()
    ]
    lines += tables.notes(dataset, _TROUBLES // 2)
    if statuses["done"]:
        lines += _tables(dataset, statuses["done"])
    if statuses["pending"] or statuses["failed"]:
        command = shlex.join(["boltzsweep", "run", "fill=true", f"store={path}"])
        lines += ["", f"To compute the pending and failed cells: {command}"]
    return "\n".join(lines)


def _nonzero(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def _tables(dataset: xr.Dataset, done: int) -> list[str]:
    target = json.loads(dataset.attrs["settings"])["target_tv"]
    legend = ["", f"K_needed is the least budget that guarantees a distance of {target:g}."]
    if done <= _ROWS:
        finished = tables.thinned(dataset, 2**17)
        lines = _table("Finished cells", tables.cell_table(finished))
        if tables.compares_strategies(finished):
            lines += _table("Optimal (p_star) against naive (p)", tables.comparison_table(finished))
        return lines + legend

    title = "Best schedule at each point"
    if "strategy" in dataset.dims and "optimal" in dataset.strategy.values.tolist():
        optimal = dataset.sel(strategy=["optimal"])
        dataset = optimal if tables.counts(optimal)[0]["done"] else dataset
    sample = tables.thinned(dataset, _ROWS, whole="schedule")
    if sample.status.size < dataset.status.size:
        title = "Best schedule at a sample of points"
    return [
        *_table(title, tables.best_table(sample)),
        *legend,
        "--csv writes every finished cell.",
    ]


def _table(title: str, table: pd.DataFrame) -> list[str]:
    if table.empty:
        return []
    fixed = f" ({table.attrs['fixed']})" if table.attrs["fixed"] else ""
    return ["", f"{title}{fixed}", table.to_string(index=False)]


def write_csv(dataset: xr.Dataset, out: TextIO) -> None:
    for number, frame in enumerate(frames(dataset)):
        for name in ("model", "schedule", "reason"):
            frame[name] = frame[name].astype(str).str.replace(_FORMULA_START, r"'\1", regex=True)
        frame.to_csv(out, header=not number, index=False, lineterminator="\n")
