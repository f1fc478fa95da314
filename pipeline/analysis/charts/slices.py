"""Choose what a figure runs along, and the slice that it shows first."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from boltzsweep.pipeline.analysis.answers import DISORDER
from boltzsweep.pipeline.analysis.thinning import spread
from boltzsweep.pipeline.analysis.words import text
from boltzsweep.pipeline.grid.axes import AXES

from .chart import Scale

PHYSICAL = ("T_star", "eta", "field", "coupling", "target_tv")

_AXES = (*AXES, DISORDER)
_MAX_POINTS = 12
_LABELS = {"eta": "spins η", "T_star": "temperature T*", "K": "budget K (steps)"}
# The last is liked best.
_PREFERRED = {
    "strategy": ["optimal"],
    "schedule": ["auto"],
    DISORDER: ["averaged"],
    "bound": ["sharp", "spectral", "measured"],
}


class Abscissa(NamedTuple):
    rows: pd.DataFrame
    """With a column ``x``."""
    scale: Scale
    axes: Sequence[str]
    """Those that change along it."""


def free_axes(frame: pd.DataFrame, candidates: Sequence[str]) -> list[str]:
    """The candidates that vary while all the others are held.

    Cases and expressions can tie axes together, as T_* = 5η does. A line along one of them would
    then show the effect of another.
    """
    present = [axis for axis in candidates if axis in frame]
    models = [points for _, points in frame[["model", *present]].drop_duplicates().groupby("model")]

    def is_free(axis: str, points: pd.DataFrame) -> bool:
        values, settings = points[axis].nunique(), len(points.drop(columns=axis).drop_duplicates())
        return values > 1 and 2 * len(points) > values * settings

    return [axis for axis in present if any(is_free(axis, points) for points in models)]


def abscissae(frame: pd.DataFrame, candidates: Sequence[str], limit: int = 1) -> list[Abscissa]:
    """The first free axes; or if there is none, a row of separate points."""
    free = free_axes(frame, candidates)[:limit]
    return [_along(frame, axis) for axis in free] or [points(frame, candidates)]


def _along(frame: pd.DataFrame, axis: str) -> Abscissa:
    positive = frame[frame[axis] > 0]
    is_wide = len(positive) > 0 and positive[axis].max() > 8 * float(positive[axis].min())
    is_log = is_wide and (axis == "K" or len(positive) == len(frame))
    rows = positive if is_log else frame
    scale = Scale(_LABELS.get(axis, axis), "log" if is_log else "linear")
    return Abscissa(rows.assign(x=rows[axis].astype(float)), scale, [axis])


def points(frame: pd.DataFrame, candidates: Collection[str]) -> Abscissa:
    """A few points for each model, side by side, each named by all that changes between them."""
    present = [axis for axis in _AXES if axis in candidates and axis in frame]
    axes = [axis for axis in present if frame[axis].nunique() > 1] or present[:1]
    every = frame[["model", *axes]].drop_duplicates().sort_values(axes)
    few = pd.concat(
        part.iloc[spread(np.arange(len(part)), _MAX_POINTS)] for _, part in every.groupby("model")
    )
    ticks = [
        "\n".join(text(value, 4) for value in point) for point in few[axes].itertuples(index=False)
    ]
    scale = Scale(" / ".join(_LABELS.get(axis, axis) for axis in axes), "points", ticks)
    return Abscissa(frame.merge(few.assign(x=range(len(few)))), scale, axes)


def held_axes(frame: pd.DataFrame, but: Collection[str]) -> list[str]:
    return [axis for axis in _AXES if axis in frame and axis not in but]


def first_values(frame: pd.DataFrame, axes: Collection[str]) -> dict[str, Any]:
    """One value of each axis, of a cell that exists: the value that has most to show.

    That is the usual choice, then one with true distances, then one with a bound, then the
    fullest. Ties go to the middle.
    """
    chosen = {}
    frame = frame.assign(
        has_truth=frame.tv_true.notna() if "tv_true" in frame else False,
        has_bound=frame.tv_bound < 1 if "tv_bound" in frame else False,
    )
    ordered = [axis for axis in _AXES if axis in axes]
    for axis in sorted(ordered, key=lambda axis: axis not in ("model", *_PREFERRED)):
        groups = frame.groupby(axis)
        merits = groups[["has_truth", "has_bound"]].any().assign(cells=groups.size())
        liked = _PREFERRED.get(axis, [])
        merits.insert(0, "liked", [liked.index(v) if v in liked else -1 for v in merits.index])
        merits["central"] = -abs(2 * np.arange(len(merits)) + 1 - len(merits))
        chosen[axis] = merits.sort_values(list(merits), ascending=False).index.tolist()[0]
        frame = frame[frame[axis] == chosen[axis]]
    return {axis: chosen[axis] for axis in ordered}
