"""How far a cell can be trusted, and the words that say so."""

from typing import Any

import xarray as xr

from boltzsweep.allocator.strategies import MAX_BUDGET
from boltzsweep.pipeline.store.variables import PHASE, Status
from boltzsweep.sampler.exact.distance import ABSOLUTE_ERROR

CONFIRMED_TO = 100 * ABSOLUTE_ERROR
"""By how much ``tv_true`` may pass a bound that it confirms, beside a millionth of that bound."""

# From the strongest to the weakest.
EVIDENCE = {
    "proven": "a theorem",
    "certified": "from simulation, and wrong with probability at most validation.alpha",
    "estimated": "from simulation, with no guarantee",
    "none": "nothing is known",
}

# The gravest first.
VERDICTS = {
    "violated": "the chain is further off than its bound",
    "confirmed": "the true distance or its upper limit is within the bound",
    "consistent": "checked, and not refuted",
    "vacuous": "the bound is 1, and says nothing",
    "unchecked": "no check was run",
}


def is_budget(K_needed: Any) -> Any:
    """Whether a chain could be given this many steps. NaN and infinity could not."""
    return K_needed <= MAX_BUDGET


def misses_T_star(dataset: xr.Dataset) -> xr.DataArray:
    """Vacuous cells that take steps, but none at T_*. Their samples belong to a hotter law.

    Older releases split a budget so, as the optimum of a bound that said nothing.
    """
    is_suspect = (dataset.status == Status.DONE) & (dataset.tv_bound >= 1) & (dataset.K > 0)
    if is_suspect.chunks is None and not is_suspect.any():
        return is_suspect
    is_last = dataset.temperature.notnull() & dataset.temperature.shift({PHASE: -1}).isnull()
    return is_suspect & (is_last & (dataset.steps == 0)).any(PHASE)
