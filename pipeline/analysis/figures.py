"""The figures of a store. Each is drawn only if the store's axes allow it."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from boltzsweep.pipeline.grid.axes import REQUIRED as AXES

from .queries import to_frame
from .slices import SYMBOLS, describe, label, narrowed, point_labels
from .tables import spread, text, thinned

_CELLS = 20_000
_MAX_LINES = 6
_FLOOR = 1e-16
# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "osD^vP"
_AXIS_LABELS = {"eta": "spins η", "T_star": "temperature T*", "K": "budget K (steps)"}


def figures(dataset: xr.Dataset) -> dict[str, Figure]:
    """Matplotlib figures by name: ``distance``, ``budget``, ``steps``, ``gain`` and ``energy``.

    Each says which slice it shows; select from the Dataset first to choose another. Save one with
    ``figure.savefig("name.pdf")``, or as PNG or SVG. A large store is thinned evenly.
    """
    frame = to_frame(thinned(dataset, _CELLS))
    drawn = {} if frame.empty else {name: draw(frame) for name, draw in _FIGURES.items()}
    return {name: figure for name, figure in drawn.items() if figure is not None}


def _canvas(
    title: str, where: str, rows: int = 1, columns: int = 1, height: float = 3.8
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, height * rows + 0.6), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    figure.supxlabel(textwrap.fill(f"Slice: {where}", 130), fontsize="small", color="#444444")
    panels = figure.subplots(rows, columns, squeeze=False)
    for axes in panels.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    return figure, panels


def _legend(figure: Figure) -> None:
    entries = {
        n: h for axes in figure.axes for h, n in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside right center", frameon=False, fontsize="small"
        )


def _scale_x(axes: Axes, axis: str, values: pd.Series) -> None:
    axes.set_xlabel(_AXIS_LABELS[axis])
    if values.max() > 8 * values.min():
        axes.set_xscale("log" if values.min() > 0 else "symlog")
    elif axis != "T_star":
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _distance(frame: pd.DataFrame) -> Figure:
    frame = narrowed(frame, "model", "strategy", "schedule")
    if frame.groupby(["eta", "T_star"]).K.nunique().max() > 1:
        frame = narrowed(frame, "eta", along="K")
        panels = [frame[frame.T_star == T] for T in spread(np.sort(frame.T_star.unique()), 3)]
        figure, axes_grid = _canvas(
            "Distance from the Boltzmann law against the budget",
            describe(frame, but=["T_star"]),
            1,
            len(panels),
        )
        for axes, part in zip(axes_grid.flat, panels, strict=True):
            _draw_distances(axes, part.assign(x=part.K), joined=True)
            _scale_x(axes, "K", part.K)
            axes.set_title(label("T_star", part.T_star.iloc[0]), fontsize="medium")
    else:
        points = frame[list(SYMBOLS)].drop_duplicates().sort_values(["K", "eta", "T_star"])
        points = points.iloc[spread(np.arange(len(points)), 12)]
        figure, axes_grid = _canvas(
            "Distance from the Boltzmann law at each point, by budget", describe(frame)
        )
        _draw_distances(
            axes_grid[0, 0], frame.merge(points.assign(x=range(len(points)))), joined=False
        )
        axes_grid[0, 0].set_xticks(
            range(len(points)), point_labels(points, [*SYMBOLS], "\n"), fontsize="small"
        )
        axes_grid[0, 0].set(xlabel="point", xlim=(-0.6, len(points) - 0.4))
    axes_grid[0, 0].set_ylabel("total-variation distance")
    _legend(figure)
    return figure


def _draw_distances(axes: Axes, frame: pd.DataFrame, joined: bool) -> None:
    frame, style = frame.sort_values("x"), "-" if joined else ""
    for colour, marker, (bound, part) in zip(
        _COLOURS, _MARKERS, frame.groupby("bound"), strict=False
    ):
        axes.plot(
            part.x,
            part.tv_bound,
            marker + style,
            color=colour,
            markersize=4,
            label=f"{bound} bound",
        )
    # Each bound allocates differently, and so runs another chain: show the truth for one.
    run = narrowed(frame, "bound")
    chain = f"\n({run.bound.iloc[0]} allocation)" if frame.bound.nunique() > 1 else ""
    if run.tv_true.notna().any():
        axes.plot(
            run.x,
            run.tv_true.clip(1e-300),
            "x" + style,
            color="black",
            label=f"true distance{chain}",
        )
    shown = frame[["tv_bound", "tv_true", "tv_upper"]].min(axis=None)
    bottom = min(max(float(shown) / 5, _FLOOR), 0.01)
    if not joined and len(below := run[run.tv_true < bottom]):
        axes.plot(below.x, [3 * bottom] * len(below), "kv", label="true distance,\nbelow the axis")
    if run[["tv_lower", "tv_upper"]].notna().any(axis=None):
        low, high = run.tv_lower.fillna(0).clip(bottom), run.tv_upper.fillna(1)
        band: dict[str, Any] = {
            "color": "#999999",
            "alpha": 0.3,
            "label": f"Monte Carlo limits{chain}",
        }
        if joined:
            axes.fill_between(run.x, low, high, linewidth=0, **band)
        else:
            axes.bar(run.x, high - low, 0.4, low, **band)
    axes.set(yscale="log", ylim=(bottom, 3))
    if (frame.tv_bound >= 1).all():
        axes.text(0.5, 0.5, "every bound is vacuous", transform=axes.transAxes, ha="center")


def _budget(frame: pd.DataFrame) -> Figure | None:
    frame = narrowed(frame, "model", "strategy").drop_duplicates(
        ["eta", "T_star", "schedule", "bound"]
    )
    varying = [axis for axis in ("eta", "T_star") if frame[axis].nunique() > 1]
    frame = frame[np.isfinite(frame.K_needed)]
    if not varying or frame.empty:
        return None
    bounds, schedules = sorted(set(frame.bound)), sorted(set(frame.schedule))[:_MAX_LINES]
    where = describe(frame, but=["K"])
    figure, panels = _canvas(
        "Budget needed for the target distance", where, len(bounds), len(varying), 3.0
    )
    # Cases and derived axes tie η to T_*, so that neither can be held while the other varies.
    points = len(frame.drop_duplicates(["eta", "T_star"]))
    is_product = 2 * points > frame.eta.nunique() * frame.T_star.nunique()
    for column, axis in enumerate(varying):
        other = "T_star" if axis == "eta" else "eta"
        line = narrowed(frame, other, along=axis) if is_product else frame
        held = label(other, line[other].iloc[0]) if is_product else f"every {SYMBOLS[other]}"
        for axes, bound in zip(panels[:, column], bounds, strict=True):
            _draw_budgets(axes, line[line.bound == bound].sort_values(axis), axis, schedules)
            axes.set_title(f"{bound} bound, {held}", fontsize="medium")
    _legend(figure)
    return figure


def _draw_budgets(axes: Axes, frame: pd.DataFrame, axis: str, schedules: Sequence[str]) -> None:
    """Markers are hollow and of falling size, as schedules often tie."""
    for rank, schedule in enumerate(schedules):
        part = frame[frame.schedule == schedule]
        axes.plot(
            part[axis],
            np.log10(part.K_needed.clip(1)),
            _MARKERS[rank] + "-" * bool(part[axis].is_unique),
            color=_COLOURS[rank],
            fillstyle="none",
            markersize=2 + 2 * (len(schedules) - rank),
            markevery=max(len(part) // 12, 1),
            linewidth=1,
            label=label("schedule", schedule),
        )
    _scale_x(axes, axis, frame[axis])
    # Budgets reach 1e300, where Matplotlib's own log scale overflows.
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:.0f}}}$")
    low, high = axes.get_ylim()
    axes.set(ylabel="K_needed (steps)", ylim=(np.floor(low), np.ceil(high)))


def _steps(frame: pd.DataFrame) -> Figure | None:
    frame = frame[frame.K > 0]
    if frame.empty:
        return None
    frame = narrowed(frame, "model", "strategy", "bound", "schedule")
    if len(frame) > 12:
        frame = narrowed(frame, "eta", along="K")
    frame = frame.iloc[spread(np.arange(len(frame)), 12)]
    figure, panels = _canvas(
        "How the steps are split over the phases", describe(frame), height=1.2 + 0.25 * len(frame)
    )
    axes, shares = (
        panels[0, 0],
        frame.filter(regex="^steps_").to_numpy() / frame.K.to_numpy()[:, None],
    )
    last = frame.filter(regex="^temperature_").notna().sum(axis=1).to_numpy()
    for row, (share, final) in enumerate(zip(shares, last, strict=True)):
        for phase, start in enumerate(np.cumsum(share[: final + 1]) - share[: final + 1]):
            kind = 0 if phase == 0 else 2 if phase == final else 1
            name, colour = (
                ("at T = ∞", _COLOURS[1]),
                ("between", _COLOURS[4]),
                ("at T*", _COLOURS[0]),
            )[kind]
            axes.barh(row, share[phase], left=start, color=colour, edgecolor="white", label=name)
    axes.set_yticks(range(len(frame)), point_labels(frame, [*SYMBOLS], ", "), fontsize="small")
    axes.set(xlabel="share of the budget", ylabel="point", xlim=(0, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.invert_yaxis()
    _legend(figure)
    return figure


def _gain(frame: pd.DataFrame) -> Figure | None:
    keys = [axis for axis in AXES if axis != "strategy"]
    naive = frame.loc[frame.strategy == "naive", [*keys, "log10_tv_bound"]]
    pairs = frame[frame.strategy == "optimal"].merge(naive, on=keys, suffixes=("", "_naive"))
    if pairs.empty:
        return None
    ours, theirs = pairs.log10_tv_bound.clip(upper=0), pairs.log10_tv_bound_naive.clip(upper=0)
    pairs = narrowed(
        pairs.assign(gain=(theirs - ours).where((ours < 0) | (theirs < 0))),
        "model",
        "bound",
        "schedule",
    )
    across, down, third = sorted(("K", "T_star", "eta"), key=lambda axis: -pairs[axis].nunique())
    if pairs.duplicated([across, down]).any():
        pairs = narrowed(pairs, third)
    table = pairs.pivot_table("gain", down, across, dropna=False)
    computed = pairs.assign(one=1).pivot_table("one", down, across).notna().to_numpy()

    figure, panels = _canvas("Optimal against naive allocation", describe(pairs, but=["strategy"]))
    axes = panels[0, 0]
    axes.grid(False)
    vacuous = computed & table.isna().to_numpy()
    axes.imshow(
        np.where(vacuous, 0.25, np.nan), cmap="Greys", vmin=0, vmax=1, origin="lower", aspect="auto"
    )
    reach = max(float(np.abs(table.fillna(0).to_numpy()).max()), 0.1)
    image = axes.imshow(
        table, cmap=colormaps["RdBu"], norm=CenteredNorm(0, reach), origin="lower", aspect="auto"
    )
    figure.colorbar(image, label="log₁₀(naive bound / optimal bound)")
    for setter, values in ((axes.set_xticks, table.columns), (axes.set_yticks, table.index)):
        ticks = np.arange(0, len(values), -(-len(values) // 10))
        setter(ticks, [text(float(value), 5 if value >= 100 else 3) for value in values[ticks]])
    for row, column in np.argwhere(computed & (table.size <= 100)):
        gain = table.iat[row, column]
        colour = "white" if abs(gain) > 0.6 * reach else "black"
        axes.text(
            column,
            row,
            "vacuous" if np.isnan(gain) else f"{gain:.2g}",
            ha="center",
            va="center",
            color=colour,
            fontsize="small",
        )
    axes.set(xlabel=_AXIS_LABELS[across], ylabel=_AXIS_LABELS[down])
    axes.set_title("blue: optimal is better; grey: both are vacuous", fontsize="medium")
    return figure


def _energy(frame: pd.DataFrame) -> Figure | None:
    frame = frame.dropna(subset=["energy_mean", "energy_exact"])
    if frame.empty:
        return None
    frame = frame.iloc[spread(np.arange(len(frame)), 1000)]
    figure, panels = _canvas(
        "Sampled against exact energy", f"simulated cells ({len(frame):,}); {describe(frame)}"
    )
    axes, guaranteed = panels[0, 0], frame.tv_bound <= 0.1
    groups: Sequence[tuple[str, pd.DataFrame]] = (
        ("bound above 0.1", frame[~guaranteed]),
        ("bound at most 0.1", frame[guaranteed]),
    )
    for colour, marker, (name, part) in zip(_COLOURS[1::-1], "so", groups, strict=True):
        if len(part):
            exact, mean, error = (
                part[f"energy_{kind}"] / part.eta for kind in ("exact", "mean", "stderr")
            )
            axes.errorbar(
                exact,
                mean,
                2 * error.fillna(0),
                fmt=marker,
                color=colour,
                markersize=3,
                linewidth=0.8,
                label=name,
            )
    anchor = float((frame.energy_exact / frame.eta).iloc[0])
    axes.axline((anchor, anchor), slope=1, color="black", linewidth=0.8, label="equal")
    axes.set(xlabel="exact energy per spin", ylabel="sampled energy per spin, ± 2 standard errors")
    _legend(figure)
    return figure


_FIGURES: dict[str, Callable[[pd.DataFrame], Figure | None]] = {
    "distance": _distance,
    "budget": _budget,
    "steps": _steps,
    "gain": _gain,
    "energy": _energy,
}
