"""The charts of what was sampled, beside the exact values where those are known."""

import numpy as np
import pandas as pd

from boltzsweep.pipeline.analysis.answers import SEED
from boltzsweep.pipeline.analysis.evidence import NEAR
from boltzsweep.pipeline.analysis.thinning import spread
from boltzsweep.pipeline.analysis.words import label, nearness_text
from boltzsweep.pipeline.errors import counted
from boltzsweep.pipeline.grid.models import ModelSpec

from .chart import BLACK, COLOURS, GREY, Chart, Panel, Scale, Style
from .exact import SECONDS, exact_values
from .slices import abscissae, first_values, held_axes

_MAX_CELLS = 1000
_QUANTITIES = {
    "energy": "energy per spin",
    "abs_magnetization": "|m|",
    "specific_heat": "specific heat per spin",
    "binder": "Binder cumulant",
}


def observables(samples: pd.DataFrame, specs: dict[str, ModelSpec]) -> Chart | None:
    if samples.empty:
        return None
    samples = samples.drop(columns="K")  # It belongs to the chosen cell, and is no axis here.
    ((rows, x, moving),) = abscissae(samples, ["T_star", "field", "coupling", "eta", "target_tv"])
    by_size = "eta" not in moving and rows.groupby("model").eta.nunique().max() <= len(COLOURS)
    held = held_axes(rows, but=[*moving, "eta"] if by_size else moving)
    rank = rows.groupby("model").eta.rank(method="dense").astype(int) - 1
    rows = rows.assign(
        colour=rank if by_size else 0,
        name=[label("eta", eta) for eta in rows.eta] if by_size else "sampled",
    )
    is_curve = x.kind != "points"
    exact, is_cut_short = exact_values(rows, specs, is_curve and moving == ["T_star"])
    rows = exact.iloc[: len(rows)]

    caption = (
        "Each point is the simulated cell that lies nearest to the Boltzmann law, ± 2 standard "
        f"errors. It is hollow unless it is known to lie within {NEAR}; an estimate does not count."
    )
    if rows.seeds.map(len).max() > 1:
        caption += f" Points and exact values are means over {SEED}, whose scatter gives the error."
    if is_cut_short:
        caption += f" Exact values were given {SECONDS} s; select fewer cells to see the rest."
    chart = Chart("Observables", caption, first_values(rows, held))
    for quantity, heading in _QUANTITIES.items():
        if rows[f"{quantity}_mean"].isna().all():
            continue
        chart.panels.append(Panel(x, Scale(heading)))
        for (colour, name), part in rows.groupby(["colour", "name"]):
            _add_sampled(chart, Style(name, COLOURS[colour], "circle"), part, held, quantity)
        for (colour, name), part in exact.groupby(["colour", "name"]):
            style = Style(f"{name}, exact" if by_size else "exact", COLOURS[colour], line="solid")
            # A line through one point would not be seen.
            is_alone = (part.groupby(held).x.transform("size") == 1) | (not is_curve)
            chart.add(style, part, held, y=part[quantity].mask(is_alone))
            cross = Style(style.name, style.colour if by_size else BLACK, "x", size=10)
            chart.add(cross, part, held, y=part[quantity].where(is_alone))
    return chart


def _add_sampled(
    chart: Chart, style: Style, rows: pd.DataFrame, held: list[str], quantity: str
) -> None:
    mean, error = rows[f"{quantity}_mean"], 2 * rows[f"{quantity}_stderr"].fillna(0)
    is_near = (rows.distance <= NEAR) & (rows.grounds != "estimated")
    for part, hollow in ((rows[is_near], False), (rows[~is_near], True)):
        note = [f"distance: {words}" for words in map(nearness_text, part.distance, part.grounds)]
        columns = {"y": mean[part.index], "error": error[part.index], "note": note}
        chart.add(style._replace(hollow=hollow), part, held, **columns)
    # Where there is an exact curve, it leads the eye.
    chart.add(style._replace(marker=None, line="dot"), rows, held, y=mean[rows[quantity].isna()])


def energy(cells: pd.DataFrame) -> Chart | None:
    cells = cells.dropna(subset=["energy_mean", "energy_exact"])
    if cells.empty:
        return None
    cells = cells.iloc[spread(np.arange(len(cells)), _MAX_CELLS)]
    cells = cells.assign(x=cells.energy_exact / cells.eta)
    fixed = [axis for axis in held_axes(cells, but=()) if cells[axis].nunique() == 1]
    chart = Chart(
        "Sampled against exact energy",
        f"{counted(len(cells), 'simulated cell')}, ± 2 standard errors. "
        "A cell without a bound may lie anywhere.",
        first_values(cells, fixed),
    )
    chart.panels.append(Panel(Scale("exact energy per spin"), Scale("sampled energy per spin")))
    ends = pd.DataFrame({"x": [cells.x.min(), cells.x.max()]})
    chart.add(Style("equal", BLACK, line="solid"), ends, [], y=ends.x)
    is_near, misses = cells.tv_bound <= NEAR, cells.misses_T_star
    groups = {
        Style("never reaches T*", COLOURS[3], "x"): misses,
        Style(f"no bound within {NEAR}", GREY, "square", hollow=True, size=4): ~is_near & ~misses,
    }
    for evidence, colour in (("estimated", 4), ("certified", 2), ("proven", 0)):
        style = Style(f"{evidence} within {NEAR}", COLOURS[colour], "circle", size=5)
        groups[style] = is_near & (cells.evidence == evidence)
    for style, members in groups.items():
        part = cells[members]
        error = 2 * part.energy_stderr.fillna(0) / part.eta
        chart.add(style, part, fixed, y=part.energy_mean / part.eta, error=error)
    return chart
