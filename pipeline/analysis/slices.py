"""Choose the slice of a store that a figure shows, and put it into words."""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from boltzsweep.pipeline.grid.axes import NUMERIC
from boltzsweep.pipeline.grid.axes import REQUIRED as AXES

from .tables import text

_PREFERRED = {"strategy": ["optimal"], "schedule": ["auto"], "bound": ["spectral", "sharp"]}
SYMBOLS = {"eta": "η", "T_star": "T*", "K": "K"}


def narrowed(frame: pd.DataFrame, *axes: str, along: str | None = None) -> pd.DataFrame:
    """Keep one value of each axis: the one that has most to show.

    That is the value with a line to draw ``along`` another axis, then the usual choice, then the
    one with true distances, then one with a guarantee, then the fullest. Ties go to the middle.
    """
    for axis in axes:
        groups = list(frame.groupby(axis))
        merits = [
            (
                along is not None and part[along].nunique() > 1,
                value in _PREFERRED.get(axis, ()),
                part.tv_true.notna().any(),
                (part.tv_bound < 1).any(),
                len(part),
                -abs(2 * place + 1 - len(groups)),
            )
            for place, (value, part) in enumerate(groups)
        ]
        frame = groups[merits.index(max(merits))][1]
    return frame


def label(axis: str, value: Any) -> str:
    if axis in NUMERIC:
        return f"{SYMBOLS[axis]} = {text(value, 4)}"
    # Matplotlib would typeset what lies between dollar signs.
    name = value if len(value) <= 40 else f"…{value[-39:]}"
    return f"{axis} {name}".replace("$", r"\$")


def describe(frame: pd.DataFrame, but: Collection[str] = ()) -> str:
    fixed = [axis for axis in AXES if axis not in but and frame[axis].nunique() == 1]
    return ", ".join(label(axis, frame[axis].iloc[0]) for axis in fixed) or "all axes vary"


def point_labels(frame: pd.DataFrame, axes: Sequence[str], separator: str) -> list[str]:
    return [
        separator.join(label(a, row[a]) for a in axes)
        for row in frame[list(axes)].to_dict("records")
    ]
