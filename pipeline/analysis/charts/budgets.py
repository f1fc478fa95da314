"""The charts of what a sample costs: the budget, its gain, its split and the distance it buys."""

from itertools import cycle

import numpy as np
import pandas as pd

from boltzsweep.allocator.bounds import MEASURED
from boltzsweep.pipeline.analysis.answers import SEED, usable_budget, with_disorder
from boltzsweep.pipeline.analysis.evidence import NOISE, weakness, word_for
from boltzsweep.pipeline.analysis.queries import phase_steps
from boltzsweep.pipeline.analysis.words import label, shortened, text

from .chart import BLACK, COLOURS, GREY, Chart, Line, Marker, Panel, Scale, Style
from .slices import PHYSICAL, abscissae, first_values, free_axes, held_axes, points

_FLOOR = 1e-16
_MAX_PANELS = 3
_LOOKS: tuple[tuple[Marker, Line], ...] = (
    ("circle", "solid"),
    ("square", "dash"),
    ("diamond", "dot"),
    ("triangle-up", "dashdot"),
)
_DISTANCE = Scale("total-variation distance", "log")


def budget(cells: pd.DataFrame) -> Chart | None:
    if all(cells[axis].nunique() == 1 for axis in PHYSICAL if axis in cells):
        return None
    return _by_route(
        _least_budgets(cells),
        "Budget needed for the target distance",
        f"Where no budget up to 1e18 steps is known, nothing is drawn.{_averaging(cells)}",
        Scale("K_needed (steps)", "log"),
    )


def gain(cells: pd.DataFrame) -> Chart | None:
    least = _least_budgets(cells)
    keys = held_axes(least, but=["K", "strategy"])
    naive = least.loc[least.strategy == "naive", [*keys, "y"]]
    pairs = least[least.strategy == "optimal"].merge(naive, on=keys, suffixes=("", "_naive"))
    if pairs.empty:
        return None
    caption = (
        "Above 1, the bound asks fewer steps of cooling than of staying at T*. "
        "Where either has no budget up to 1e18 steps, nothing is drawn."
    )
    if (pairs.y.notna() & pairs.y_naive.isna()).any():
        caption += " That leaves out points at which only cooling has one."
    if (pairs.bound == MEASURED).any():
        caption += f" {NOISE}"
    return _by_route(
        pairs.assign(y=pairs.y_naive.clip(lower=1) / pairs.y),
        "Gain over the naive strategy",
        caption + _averaging(cells),
        Scale("naive budget / optimal budget", "log"),
    )


def _least_budgets(cells: pd.DataFrame) -> pd.DataFrame:
    """``y`` is the least over K, and then the mean over seeds if each of them has a budget."""
    ranked = cells.assign(y=usable_budget(cells).clip(lower=1)).sort_values("y")
    least = with_disorder(ranked.drop_duplicates(held_axes(cells, but=["K"])))
    groups = least.assign(weakness=weakness(least.evidence)).groupby(held_axes(least, ["K", SEED]))
    means = groups.y.mean().where(groups.y.count() == groups.size())
    return pd.DataFrame({"y": means, "evidence": word_for(groups.weakness.max())}).reset_index()


def _averaging(cells: pd.DataFrame) -> str:
    return f" Budgets are means over {SEED}." if SEED in cells else ""


def _by_route(cells: pd.DataFrame, title: str, caption: str, y: Scale) -> Chart:
    """A colour for each way to cool and a line style for each bound, along each free axis."""
    route = cells.schedule.map(shortened)
    route = route.where(cells.strategy == "optimal", route + ", " + cells.strategy)
    cells = cells.assign(route=route.mask(cells.strategy == "naive", "naive"))
    drawn = ["K", "bound", "strategy", "schedule"]
    if cells.route.nunique() > len(COLOURS):
        # Too many to tell apart, so the reader chooses the schedule.
        cells, drawn = cells.assign(route=cells.strategy), drawn[:-1]
    cells = cells.drop_duplicates([*held_axes(cells, but=drawn), "bound", "route"])
    routes = sorted(set(cells.route) - {"naive"})
    colours = dict(zip(routes, COLOURS, strict=False)) | {"naive": GREY}
    # Routes often tie, so their markers are hollow and of falling size.
    sizes = {name: 4 + 2 * (len(colours) - rank) for rank, name in enumerate(colours)}
    known = cells.dropna(subset="y")
    bounds = sorted(set(known.bound), key=lambda bound: -np.sum(known.bound == bound))
    looks = dict(zip(bounds, cycle(_LOOKS)))

    chart, held_anywhere = Chart(title, caption, {}), set()
    for rows, x, moving in abscissae(cells, PHYSICAL, limit=2):
        chart.panels.append(Panel(x, y))
        held = held_axes(rows, but=[*drawn, *moving])
        held_anywhere |= set(held)
        groups = rows.dropna(subset="y").groupby(["bound", "route", "evidence"], observed=True)
        for (bound, name, evidence), part in groups:
            marker, line = looks[bound]
            style = Style(f"{name}: {bound}, {evidence}", colours[name], marker, line, True)
            chart.add(style._replace(size=sizes[name]), part, held, y=part.y)
    if len(chart.panels) > 1:
        chart.caption += " Each panel holds the other's axis at the slice's value."
    chart.start = first_values(known if len(known) else cells, held_anywhere)
    return chart


def distance(cells: pd.DataFrame) -> Chart:
    ((rows, x, moving),) = abscissae(cells, ["K", *PHYSICAL])
    panels = [("", rows)]
    has_few_T = rows.T_star.nunique() <= _MAX_PANELS and "T_star" in free_axes(rows, PHYSICAL)
    if has_few_T and "T_star" not in moving:
        panels = [(label("T_star", T), part) for T, part in rows.groupby("T_star")]
        moving = [*moving, "T_star"]
    held = held_axes(rows, but=moving)
    chart = Chart(
        "Distance from the Boltzmann law",
        f"A hollow marker is a vacuous bound, and ▼ lies below {_FLOOR:g}. Each bound splits the "
        "budget in its own way; the true distance and the limits belong to the slice's bound.",
        first_values(rows, held),
    )
    colours = dict(zip(sorted(set(rows.bound)), cycle(COLOURS)))
    for title, part in panels:
        chart.panels.append(Panel(x, _DISTANCE, title))
        for bound, same in part.groupby("bound"):
            _add_bound(chart, same, [axis for axis in held if axis != "bound"], colours[bound])
        _add_floored(chart, Style("true distance", BLACK, "x", "solid"), part, held, part.tv_true)
        # A lower limit of 0 and an upper limit of 1 say nothing.
        upper, lower = (
            part.tv_upper.where(part.tv_upper < 1),
            part.tv_lower.where(part.tv_lower > 0),
        )
        chart.add(Style("Monte Carlo upper limit", GREY, "cross", size=8), part, held, y=upper)
        chart.add(Style("Monte Carlo lower limit", GREY, "triangle-up"), part, held, y=lower)
    return chart


def _add_bound(chart: Chart, cells: pd.DataFrame, held: list[str], colour: str) -> None:
    bound, is_vacuous = cells.bound.iloc[0], cells.tv_bound >= 1
    for evidence, part in cells[~is_vacuous].groupby("evidence", observed=True):
        line: Line = "dot" if evidence == "estimated" else "solid"
        style = Style(f"{bound}, {evidence}", colour, "circle", line)
        _add_floored(chart, style, part, held, part.tv_bound)
    size = 8 + 3 * COLOURS.index(colour)  # They all lie at 1.
    vacuous = Style(f"{bound}, vacuous", colour, "circle", hollow=True, size=size)
    chart.add(vacuous, cells[is_vacuous], held, y=1.0)


def _add_floored(
    chart: Chart, style: Style, rows: pd.DataFrame, held: list[str], y: pd.Series
) -> None:
    chart.add(style, rows, held, y=y.where(y >= _FLOOR))
    below = style._replace(
        marker="triangle-down", line=None, size=7 if style.colour == BLACK else 12
    )
    chart.add(below, rows[y < _FLOOR], held, y=_FLOOR)


def steps(cells: pd.DataFrame) -> Chart | None:
    cells = cells[cells.K > 0]
    if cells.empty:
        return None
    candidates = ["K", *PHYSICAL]
    rows, x, moving = points(cells, free_axes(cells, candidates)[:1] or candidates)
    held = held_axes(rows, but=moving)
    chart = Chart("How the steps are split over the phases", "", first_values(rows, held))
    chart.panels.append(Panel(x, Scale("share of the budget", "percent")))

    _, last = phase_steps(rows)
    base, parts = pd.Series(0.0, rows.index), []
    for phase in range(last.max() + 1):
        share = rows[f"steps_{phase}"] / rows.K
        kind = np.where(phase == last, 2, min(phase, 1))
        T = rows[f"temperature_{phase}"] if phase else np.inf
        parts.append(rows[[*held, "x"]].assign(y=share, base=base, kind=kind, T=T)[share > 0])
        base = base + share
    names = ("at T = ∞", "between", "at T*")
    for kind, part in pd.concat(parts, ignore_index=True).groupby("kind"):
        style = Style(names[kind], COLOURS[(1, 4, 0)[kind]], bar=True)
        notes = [f"T = {text(T, 4)}" for T in part["T"]]
        chart.add(style, part, held, y=part.y, base=part.base, note=notes)
    return chart
