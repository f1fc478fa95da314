"""A figure as data, which names no plotting library. All its text is plain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pandas as pd

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLACK, GREY = "#000000", "#666666"

Marker = Literal["circle", "square", "diamond", "triangle-up", "triangle-down", "x", "cross"]
Line = Literal["solid", "dash", "dot", "dashdot"]


class Scale(NamedTuple):
    label: str
    kind: Literal["linear", "log", "percent", "points"] = "linear"
    ticks: Sequence[str] = ()
    """For ``points``, the label of each whole x. Those that a slice lacks leave no gap."""


class Panel(NamedTuple):
    x: Scale
    y: Scale
    title: str = ""
    """Panels with titles are parts of one comparison, and share their y axis."""


class Style(NamedTuple):
    name: str
    """Traces of one name share an entry in the legend, which shows the first."""
    colour: str
    marker: Marker | None = None
    line: Line | None = None
    hollow: bool = False
    size: float = 6
    bar: bool = False


class Trace(NamedTuple):
    panel: int
    style: Style
    rows: pd.DataFrame
    """``x`` and ``y``; perhaps ``error``, a bar's ``base`` and a ``note``; and the axes on which
    the slice depends."""


@dataclass
class Chart:
    title: str
    caption: str
    start: Mapping[str, Any]
    """The axes that a slice holds, each with the value that is shown first."""
    panels: list[Panel] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)

    def add(self, style: Style, rows: pd.DataFrame, held: Sequence[str], **columns: Any) -> None:
        """Add a trace to the last panel. Rows with no ``y`` are left out."""
        rows = rows[[*held, "x"]].assign(**columns).dropna(subset=["x", "y"])
        if self.panels[-1].x.kind == "points":
            # The points differ in several axes at once, so a line would suggest a false cause.
            style = style._replace(line=None)
        if len(rows) and (style.marker or style.line or style.bar):
            self.traces.append(Trace(len(self.panels) - 1, style, rows.sort_values("x")))

    def first_slice(self) -> list[Trace]:
        traces = []
        for trace in self.traces:
            rows = trace.rows
            for axis in rows.columns.intersection(list(self.start)):
                rows = rows[rows[axis] == self.start[axis]]
            if len(rows):
                traces.append(trace._replace(rows=rows))
        return traces
