"""How far a cell can be trusted, and the words that say so."""

import json
from typing import Any

import pandas as pd
import xarray as xr

from boltzsweep.allocator.strategies import MAX_BUDGET
from boltzsweep.pipeline.store.variables import PHASE, Status
from boltzsweep.sampler.exact.distance import RESOLUTION

NEAR = 0.1
"""Samples within this distance of the Boltzmann law are drawn as sound."""

NOISE = "Measured budgets vary with the seed, so a gain near 1 may be chance."

# From the strongest to the weakest.
EVIDENCE = {
    "proven": "a theorem",
    "certified": "from simulation; each cell's is wrong with probability at most {alpha}",
    "estimated": "from simulation, with no guarantee",
    "none": "nothing is known",
}

# What can say how near samples lie, likewise: a cell's bound, or failing that a check of its chain.
GROUNDS = {
    "proven": EVIDENCE["proven"],
    "tv_true": "the chain's exact distance",
    "certified": EVIDENCE["certified"],
    "tv_upper": "a Monte Carlo limit, wrong with probability at most {alpha}",
    "estimated": EVIDENCE["estimated"],
    "none": EVIDENCE["none"],
}

# The gravest first.
VERDICTS = {
    "violated": "the chain is further off than its bound",
    "confirmed": "the true distance or its upper limit is within the bound",
    "consistent": "checked, and not refuted",
    "vacuous": "the bound is 1, and says nothing",
    "unchecked": "no check was run",
}


def meanings(dataset: xr.Dataset) -> dict[str, str]:
    """What each of those words means in this store."""
    alpha = json.loads(dataset.attrs["settings"])["validation.alpha"]
    return {word: says.format(alpha=f"{alpha:g}") for word, says in (GROUNDS | VERDICTS).items()}


def is_budget(K_needed: Any) -> Any:
    """Whether a chain could be given this many steps. NaN and infinity could not."""
    return K_needed <= MAX_BUDGET


def nearness(cells: pd.DataFrame) -> pd.DataFrame:
    """How near each cell's samples lie: a ``distance``, its ``grounds``, and the ``least`` known.

    A guaranteed bound that is small enough speaks for itself. An estimate gives way to a check.
    """
    grounds = cells.evidence.astype(str).where(cells.tv_bound < 1, "none")
    is_guarantee = grounds.isin(["proven", "certified"])
    check = cells.tv_true.clip(lower=RESOLUTION).fillna(cells.tv_upper)
    says_more = (check < cells.tv_bound) | (check <= NEAR)
    is_checked = says_more & ~(is_guarantee & (cells.tv_bound <= NEAR))
    check_name = cells.tv_true.isna().map({True: "tv_upper", False: "tv_true"})
    distance = cells.tv_bound.mask(is_checked, check)
    return pd.DataFrame(
        {
            "distance": distance,
            "grounds": grounds.mask(is_checked, check_name),
            "least": distance.mask(check < distance, check),
        }
    )


def weakness(words: pd.Series) -> pd.Series:
    """A rank for each kind of evidence or grounds, which ``word_for`` turns back."""
    return words.astype(str).map({word: rank for rank, word in enumerate(GROUNDS)}).astype(int)


def word_for(ranks: pd.Series) -> pd.Series:
    return ranks.map(dict(enumerate(GROUNDS)))


def misses_T_star(dataset: xr.Dataset) -> xr.DataArray:
    """Vacuous cells that take steps, but none at T_*. Their samples belong to a hotter law.

    Older releases split a budget so, as the optimum of a bound that said nothing.
    """
    is_suspect = (dataset.status == Status.DONE) & (dataset.tv_bound >= 1) & (dataset.K > 0)
    if is_suspect.chunks is None and not is_suspect.any():
        return is_suspect
    is_last = dataset.temperature.notnull() & dataset.temperature.shift({PHASE: -1}).isnull()
    return is_suspect & (is_last & (dataset.steps == 0)).any(PHASE)
