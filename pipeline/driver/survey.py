"""Of some cells that a run needs, find those that exist, and what they will cost."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from boltzsweep.allocator.bounds import too_large
from boltzsweep.allocator.strategies import Ints
from boltzsweep.allocator.terms import Floats
from boltzsweep.pipeline.config.experiment import Experiment
from boltzsweep.pipeline.errors import InputError
from boltzsweep.pipeline.grid.cells import Cells
from boltzsweep.pipeline.grid.grid import Grid
from boltzsweep.pipeline.grid.schedules import Tabulated
from boltzsweep.pipeline.grid.variants import model_groups
from boltzsweep.sampler.exact.states import bytes_needed

from .costs import estimate

# Dask pauses a worker at this share of its memory.
_USABLE_MEMORY = 0.8
_IDLE_WORKER_BYTES = 2e8


@dataclass(frozen=True, eq=False)
class Survey:
    experiment: Experiment
    grid: Grid
    """The store's grid once it holds the experiment. All positions below are in it."""
    phases: int
    skipped: dict[str, Ints]
    """For each reason, the requested cells that do not exist."""
    to_compute: Ints
    seconds: Floats
    """The estimated cost of each cell to compute."""
    largest_evolution: tuple[float, int]
    """Bytes and η of the exact evolution that needs most memory."""

    def require_memory(self, available: float, advice: str) -> None:
        needed, eta = self.largest_evolution
        if needed > _USABLE_MEMORY * available:
            raise InputError(
                f"the true distance at eta={eta} needs about {needed / _USABLE_MEMORY / 1e9:.3g} "
                f"GB on one worker, which has {available / 1e9:.3g} GB; lower "
                f"validation.exact_max_eta{advice}"
            )


def survey(experiment: Experiment, grid: Grid, phases: int, unfinished: Ints) -> Survey:
    skipped = defaultdict(list)
    exists, seconds = np.ones(len(unfinished), bool), np.zeros(len(unfinished))
    largest = (0.0, 0)
    for place, cells in grid.windows(unfinished):
        for model, (eta, bound), rows in model_groups(cells, experiment.models, "eta", "bound"):
            if reason := model.skip_reason(eta) or too_large(bound, eta):
                skipped[reason].append(cells.index[rows])
                exists[place][rows] = False
            elif experiment.settings.wants_distance(model, eta) and not model.is_complete:
                largest = max(largest, (_IDLE_WORKER_BYTES + bytes_needed(eta, model.is_ring), eta))
        for name, rows in _outside_their_schedule(experiment, cells, exists[place]):
            skipped[f"schedules.{name} does not decrease to this T_star"].append(cells.index[rows])
            exists[place][rows] = False
        rows = np.flatnonzero(exists[place])
        seconds[place][rows] = estimate(experiment, cells[rows])
    return Survey(
        experiment,
        grid,
        phases,
        {reason: np.sort(np.concatenate(parts)) for reason, parts in skipped.items()},
        unfinished[exists],
        seconds[exists],
        largest,
    )


def _outside_their_schedule(
    experiment: Experiment, cells: Cells, among: np.ndarray
) -> Iterator[tuple[str, Ints]]:
    for (name,), rows in cells.groups("schedule") if experiment.own_schedules else ():
        if isinstance(spec := experiment.schedules[name], Tabulated):
            points = zip(*(cells.columns[a][rows].tolist() for a in ("eta", "T_star")), strict=True)
            outside = among[rows] & [point not in spec.temperatures for point in points]
            if outside.any():
                yield name, rows[outside]
