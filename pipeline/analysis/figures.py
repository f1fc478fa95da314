"""The first slice of each chart, drawn by Matplotlib."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .charts.catalogue import charts
from .charts.chart import Chart, Panel, Trace
from .words import labels

_MARKERS = {
    None: "",
    "circle": "o",
    "square": "s",
    "diamond": "D",
    "triangle-up": "^",
    "triangle-down": "v",
    "x": "x",
    "cross": "+",
}
_LINES = {None: "", "solid": "-", "dash": "--", "dot": ":", "dashdot": "-."}
_ORDER = ("distance", "budget", "steps", "gain", "energy", "observables")


def figures(dataset: xr.Dataset) -> dict[str, Figure]:
    """Matplotlib figures by name, as far as the store's axes allow.

    They are ``distance``, ``budget``, ``steps``, ``gain``, ``energy`` and ``observables``. Each
    says which slice it shows; select from the Dataset first to choose another. Save one with
    ``figure.savefig("name.pdf")``, or as PNG or SVG. A large store is thinned evenly.
    """
    found = charts(dataset)
    return {name: _figure(found[name]) for name in _ORDER if name in found}


def _figure(chart: Chart) -> Figure:
    columns = len(chart.panels) if len(chart.panels) < 4 else 2
    rows = math.ceil(len(chart.panels) / columns)
    figure = Figure(figsize=(10, 3.4 * rows + 1.2), layout="constrained")
    figure.suptitle(chart.title, fontweight="bold")
    lines = [f"Slice: {labels(chart.start) or 'all axes vary'}", chart.caption]
    footer = "\n".join(textwrap.fill(line, 140) for line in lines if line)
    figure.supxlabel(footer, fontsize="small", color="#444444", parse_math=False)

    traces, first = chart.first_slice(), None
    for number, panel in enumerate(chart.panels):
        shares_y = number > 0 and bool(panel.title)
        axes = figure.add_subplot(rows, columns, number + 1, sharey=first if shares_y else None)
        first = first or axes
        _draw_panel(axes, panel, [trace for trace in traces if trace.panel == number])
        if not shares_y:
            axes.set_ylabel(panel.y.label)
    _add_legend(figure)
    return figure


def _draw_panel(axes: Axes, panel: Panel, traces: Sequence[Trace]) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.set_xlabel(panel.x.label)
    axes.set_title(panel.title, fontsize="medium")
    if not traces:
        axes.text(0.5, 0.5, "nothing is known", transform=axes.transAxes, ha="center")
        axes.tick_params(labelbottom=False, labelleft=False)
        return
    if panel.x.kind == "points":
        present = np.unique(np.concatenate([trace.rows.x for trace in traces]))
        traces = [t._replace(rows=t.rows.assign(x=present.searchsorted(t.rows.x))) for t in traces]
        axes.set_xticks(range(len(present)), [panel.x.ticks[x] for x in present], fontsize="small")
        axes.set_xlim(-0.6, len(present) - 0.4)
    for trace in traces:
        _draw_trace(axes, trace)
    if panel.x.kind == "log":
        axes.set_xscale("log")
    if panel.y.kind == "log":
        axes.set_yscale("log")
    if panel.y.kind == "percent":
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_trace(axes: Axes, trace: Trace) -> None:
    style, rows = trace.style, trace.rows
    if style.bar:
        axes.bar(
            rows.x, rows.y, 0.8, rows.base, color=style.colour, edgecolor="white", label=style.name
        )
        return
    if "error" in rows:
        axes.vlines(rows.x, rows.y - rows.error, rows.y + rows.error, style.colour, linewidth=0.8)
    axes.plot(
        rows.x,
        rows.y,
        marker=_MARKERS[style.marker],
        linestyle=_LINES[style.line],
        color=style.colour,
        fillstyle="none" if style.hollow else "full",
        markersize=0.8 * style.size,
        linewidth=1.2,
        label=style.name,
    )


def _add_legend(figure: Figure) -> None:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(name, handle)
    if entries:
        legend = figure.legend(
            entries.values(), entries, loc="outside right center", frameon=False, fontsize="small"
        )
        for text in legend.get_texts():
            text.set_parse_math(False)  # A user's name may hold dollar signs.
