"""The charts that a store's axes allow, in the order of the report."""

import xarray as xr

from boltzsweep.pipeline.analysis import answers
from boltzsweep.pipeline.analysis.queries import to_frame
from boltzsweep.pipeline.analysis.thinning import thinned
from boltzsweep.pipeline.store.upgrade import as_format_2

from . import budgets, physics
from .chart import Chart
from .exact import model_specs

_CELLS = 10_000
_POINTS = 1000


def charts(dataset: xr.Dataset) -> dict[str, Chart]:
    """A large store is thinned evenly. Simulated cells are thinned apart, as they may be few."""
    dataset = as_format_2(dataset)
    cells = to_frame(thinned(dataset, _CELLS))
    if cells.empty:
        return {}
    found = {
        "budget": budgets.budget(cells),
        "observables": None,
        "distance": budgets.distance(cells),
        "gain": budgets.gain(cells),
        "steps": budgets.steps(cells),
    }
    simulated = dataset.energy_mean.notnull().compute()
    if simulated.any():
        samples = answers.samples(answers.contenders(dataset, _POINTS, simulated))
        found["observables"] = physics.observables(samples, model_specs(dataset))
        found["energy"] = physics.energy(to_frame(thinned(dataset, _CELLS, simulated)))
    return {name: chart for name, chart in found.items() if chart is not None}
