"""A store's tables as text, for the terminal and the report alike."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from boltzsweep.allocator.bounds import MEASURED
from boltzsweep.pipeline.errors import counted
from boltzsweep.pipeline.grid.axes import AXES
from boltzsweep.pipeline.store.variables import Status
from boltzsweep.sampler.exact.distance import RESOLUTION

from . import answers
from .evidence import GROUNDS, NOISE, meanings
from .queries import paper_table, phase_steps, to_frame
from .thinning import spread, thinned
from .words import NO_BOUND, amount, bound_text, nearness_text, text

_NAMED_AXES = ("model", "schedule", "bound", "strategy")
_NO_SAMPLE = "-"
_NAIVE_FAILS = "naive: none"
_ROUGHLY = "≈"
_MANY_SWEEPS = 1000
_FAR_FEWER = 2


class Table(NamedTuple):
    title: str
    rows: pd.DataFrame
    """Text. Named axes with one value have moved to ``fixed``."""
    fixed: str
    notes: list[str]


class Answer(NamedTuple):
    table: Table
    is_costly: bool
    """Whether some point has no budget, or one that a measurement would probably cut."""


def answer(dataset: xr.Dataset, limit: int) -> Answer:
    """At each point, the least budget and the best sample. The dataset has a finished cell."""
    cells = answers.contenders(dataset, limit)
    budgets = answers.budgets(cells)
    is_sample = cells.attrs["thinned"] or len(budgets) > limit
    budgets = budgets.iloc[spread(np.arange(len(budgets)), limit)].reset_index(drop=True)
    point = answers.point_axes(cells)
    samples = budgets[point].merge(answers.samples(cells), how="left")

    rows = budgets[point].map(text)
    if answers.SEED in cells:
        rows["seeds"] = budgets.seeds.map(str)
    rows = rows.assign(**_budget_columns(budgets), **_sample_columns(samples, budgets.seeds))
    if set(rows.strategy) <= {"optimal", "-"}:
        del rows["strategy"]

    notes = _answer_notes(rows, meanings(dataset))
    target = budgets.get("target_tv", json.loads(dataset.attrs["settings"]).get("target_tv"))
    is_sooner = (samples.distance <= target) & (budgets.steps / _FAR_FEWER > samples.K)
    if is_sooner.any():
        notes.append(
            f"At {counted(is_sooner.sum(), 'point')} the sampled run is within the target after "
            "far fewer steps: a bound can ask for more than the chain needs."
        )
    if is_sample:
        notes.append("This is a sample of the points. Select others with grid.eta=… and the like.")
    if (dataset.status == Status.PENDING).any():
        notes.append("Some cells are pending, and may still lower a budget.")
    distance = "target_tv" if "target_tv" in budgets else text(target)
    title = f"Least budget found for a distance of {distance}"
    is_cheap = budgets.steps <= _MANY_SWEEPS * 2 * budgets.eta
    return Answer(_table(title, rows, notes, ["model", "seeds"]), not is_cheap.all())


def _budget_columns(budgets: pd.DataFrame) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for row in budgets.itertuples():
        steps, evidence = amount(row.steps), row.evidence
        if not math.isnan(row.steps + row.steps_spread):
            steps += f" ± {amount(round(row.steps_spread))}"
        if 0 < row.seeds_with_budget < row.seeds:
            evidence += f" for {row.seeds - row.seeds_with_budget} of {row.seeds}"
        fields = {
            "steps": steps,
            # A step is idle half the time, so 2η of them propose η flips.
            "sweeps": amount(row.steps / (2 * row.eta)),
            "schedule": text(row.schedule),
            "strategy": text(row.strategy),
            "bound": text(row.bound),
            "evidence": evidence,
        }
        if budgets.has_naive.any():
            fields["gain"] = _gain(
                row.gain, row.has_naive and not math.isnan(row.steps), row.gain_is_noisy
            )
        for name, field in fields.items():
            columns.setdefault(name, []).append(field)
    return columns


def _gain(ratio: float, is_compared: bool, is_noisy: bool) -> str:
    if not is_compared:
        return "-"
    if math.isnan(ratio):
        return _NAIVE_FAILS
    return _ROUGHLY + _times(float(f"{ratio:.2g}")) if is_noisy else _times(ratio)


def _times(ratio: float) -> str:
    if ratio > 1e299:
        return ">1e+299×"
    return f"{ratio:.3g}×" if ratio < 100 else f"{amount(ratio)}×"


def _sample_columns(samples: pd.DataFrame, seeds: pd.Series) -> dict[str, list[str]]:
    columns = {}
    for heading, name in (("energy/spin", "energy"), ("|m|", "abs_magnetization")):
        means = samples[f"{name}_mean"]
        errors = samples[f"{name}_spread"].fillna(samples[f"{name}_stderr"])
        if means.notna().any():
            columns[heading] = list(map(_with_error, means, errors))
    if columns:
        columns["sampled within"] = list(
            map(_nearness, samples.distance, samples.grounds, samples.seeds, seeds)
        )
    return columns


def _with_error(mean: float, error: float) -> str:
    if math.isnan(mean):
        return _NO_SAMPLE
    if not error > 0:
        return f"{mean:.4f}"
    places = min(max(-math.floor(math.log10(error)), 3), 6)
    return f"{mean:.{places}f} ± {error:.{places}f}"


def _nearness(distance: float, grounds: str, sampled: Sequence[int], seeds: int) -> str:
    if math.isnan(distance):
        return _NO_SAMPLE
    words = nearness_text(distance, grounds)
    return words if len(sampled) == seeds else f"{words} ({counted(len(sampled), 'seed')})"


def _answer_notes(rows: pd.DataFrame, meaning: dict[str, str]) -> list[str]:
    notes = ["Distance is total variation. A sweep is 2η steps, as half of all steps are idle."]
    if "gain" in rows:
        notes.append("gain: the budget of the naive strategy, all steps at T_*, over this one.")
        if (rows.gain == _NAIVE_FAILS).any():
            notes[-1] += f" '{_NAIVE_FAILS}' means that no such budget was found."
        if rows.gain.str.startswith(_ROUGHLY).any():
            notes.append(f"{_ROUGHLY}: {NOISE}")
    if "sampled within" in rows:
        notes.append("sampled within: the distance of the run that gave the energy and |m|.")
        if rows["sampled within"].str.startswith(NO_BOUND).any():
            notes[-1] += f" With '{NO_BOUND}' they may be biased by any amount."
    if "seeds" in rows:
        notes.append(
            "These are means over disorder_seed, ± the standard deviation between seeds. "
            "The evidence is for each seed's own budget, not for the mean."
        )
    elif "sampled within" in rows:
        notes.append("± is one standard error.")
    said = " ".join(rows.filter(["evidence", "sampled within"]).to_numpy().ravel())
    return notes + [f"{word}: {meaning[word]}." for word in GROUNDS if word in said]


def cell_table(dataset: xr.Dataset, limit: int) -> Table:
    part = _at_most(dataset, limit)
    frame = _with_steps(to_frame(part))
    measured = frame[["tv_lower", "tv_true", "tv_upper"]].dropna(axis=1, how="all")
    rows = frame.filter([*AXES, "steps"]).map(text)
    rows["tv_bound"] = frame.tv_bound.map(bound_text)
    rows["K_needed"] = frame.K_needed.map(text)
    rows["evidence"] = frame.evidence.astype(str)
    rows["verdict"] = frame.verdict.astype(str).mask(frame.misses_T_star, "misses T_*")
    for name, values in measured.items():
        rows[name] = [text(value, 3) for value in values]

    notes = ["K_needed is the least budget for the target distance."]
    if ((frame.tv_bound >= 1) & (frame.evidence != "none")).any():
        notes.append("The evidence of a vacuous cell is for its K_needed alone.")
    if frame.misses_T_star.any():
        notes.append("misses T_*: the cell is vacuous, and takes no step at T_*.")
    if "tv_true" in rows:
        rows.loc[frame.tv_true < RESOLUTION, "tv_true"] = f"<{RESOLUTION:g}"
    if part.attrs["thinned"]:
        notes.append("This is a sample of the cells. boltzsweep show --csv writes them all.")
    return _table("Finished cells", rows, notes)


def compares_strategies(dataset: xr.Dataset) -> bool:
    return {"optimal", "naive"} <= set(dataset.strategy.values.ravel().tolist())


def comparison_table(dataset: xr.Dataset, limit: int) -> Table:
    """The paper's table, with a mark where p = 0."""
    part = _at_most(dataset, 2 * limit)
    notes = [
        "p is 1 − tv_bound. improvement compares p_star with p, and so fades as both near 1; "
        "bound_ratio is the naive tv_bound over the optimal one."
    ]
    if part.attrs["thinned"]:
        notes.append("This is a sample of the cells.")
    title = "The paper's table: optimal (p_star) against naive (p)"
    if not compares_strategies(part):
        return Table(title, pd.DataFrame(), "", [])
    frame = _with_steps(to_frame(paper_table(part))).dropna(subset=["p_star", "p"])
    is_vacuous = frame.p + frame.p_star == 0
    if is_vacuous.any():
        notes.append(f"Left out: {counted(is_vacuous.sum(), 'row')} in which both are vacuous.")
    frame = frame[~is_vacuous]
    if (frame.bound == MEASURED).any():
        notes.append("Measured bounds vary with the seed, so a small difference may be chance.")
    rows = frame.filter([*AXES, "steps"]).map(text)
    rows[["p_star", "p"]] = frame[["p_star", "p"]].map("{:.6f}".format)
    rows["improvement"] = list(map(_improvement, frame.improvement_percent, frame.p))
    rows["bound_ratio"] = frame.bound_ratio.map(_times)
    rows["evidence"] = frame.evidence.astype(str)
    return _table(title, rows, notes)


def _improvement(percent: float, p: float) -> str:
    if not p:
        return "(p = 0)"
    if p == 1 or 0 < percent < 0.5:
        return "<1%"
    return f"{percent:z.0f}%"


def _at_most(dataset: xr.Dataset, cells: int) -> xr.Dataset:
    """A store with few finished cells keeps them all, however many pending ones lie between."""
    is_sparse = int((dataset.status == Status.DONE).sum()) <= cells
    return thinned(dataset, 2**17 if is_sparse else cells).compute()


def _with_steps(frame: pd.DataFrame) -> pd.DataFrame:
    """Add the steps of the phases in use, as one column of text."""

    def joined(steps: np.ndarray) -> str:
        words = [text(count) for count in steps.tolist()]
        return "/".join(words if len(words) <= 6 else [*words[:3], "…", *words[-2:]])

    steps, last = phase_steps(frame)
    return frame.assign(steps=[joined(row[: n + 1]) for row, n in zip(steps, last, strict=True)])


def _table(
    title: str, rows: pd.DataFrame, notes: list[str], movable: Sequence[str] = _NAMED_AXES
) -> Table:
    fixed = [axis for axis in movable if axis in rows and rows[axis].nunique() == 1]
    words = ", ".join(f"{axis} {rows[axis].iloc[0]}" for axis in fixed)
    return Table(title, rows.drop(columns=fixed), words, notes)
