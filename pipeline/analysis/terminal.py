"""A store in the terminal: what is wrong, then the answer, then the details."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from boltzsweep.pipeline.errors import counted

from . import overview, tables
from .thinning import loaded_if_small

_ROWS = 48
_TROUBLES = 10
_NOTES = 5
_WIDTH = 100


def summary(dataset: xr.Dataset, path: Path, selection: Sequence[str] = ()) -> str:
    dataset = loaded_if_small(dataset)
    statuses = overview.statuses(dataset)
    heading = " ".join([str(path), *selection])
    lines = [f"{heading}: {counted(dataset.status.size, 'cell')}: {_nonzero(statuses)}"]
    if activity := overview.activity(path):
        lines.append(activity)
    lines += _alarms(dataset)
    is_costly = False
    if statuses["done"]:
        answer, is_costly = tables.answer(dataset, _ROWS)
        lines += _printed(answer)
        lines += ["", f"verdicts: {_nonzero(overview.verdicts(dataset))}"]
        lines.append(f"evidence: {_nonzero(overview.evidence(dataset))}")
    axes = overview.axis_summaries(dataset)
    width = max(map(len, axes))
    lines += [f"  {axis:<{width}}  {values}" for axis, values in axes.items()]
    notes = overview.notes(dataset, _NOTES)
    lines += [textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in notes]

    if statuses["done"] > _ROWS:
        lines += [
            "",
            f"Select up to {_ROWS} cells with grid.* to list them; --csv writes them all.",
        ]
    elif statuses["done"]:
        if tables.compares_strategies(dataset):
            lines += _printed(tables.comparison_table(dataset, _ROWS))
        lines += _printed(tables.cell_table(dataset, _ROWS))
    for purpose, command in overview.next_steps(dataset, path, selection, is_costly).items():
        lines += ["", f"{purpose}: {command}"]
    return "\n".join(lines)


def _alarms(dataset: xr.Dataset) -> list[str]:
    troubles = overview.troubles(dataset, _TROUBLES)
    lines = [f"{p.problem.upper()}: {p.cell}: {p.detail}" for p in troubles.itertuples()]
    if len(troubles) == _TROUBLES:
        violated = overview.verdicts(dataset)["violated"]
        lines.append(
            f"In all, {violated:,} violated, {overview.statuses(dataset)['failed']:,} failed"
        )
    return lines + [textwrap.fill(f"WARNING: {w}", _WIDTH) for w in overview.warnings(dataset)]


def _nonzero(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def _printed(table: tables.Table) -> list[str]:
    if table.rows.empty:
        return []
    columns = [[str(name), *values] for name, values in table.rows.items()]
    aligned = [[field.rjust(max(map(len, column))) for field in column] for column in columns]
    return [
        "",
        f"{table.title} ({table.fixed})" if table.fixed else table.title,
        *map("  ".join, zip(*aligned, strict=True)),
        *(textwrap.fill(note, _WIDTH) for note in table.notes),
    ]
