"""What a tally says: means with their errors, and confidence limits on the distance."""

import math
from typing import NamedTuple

import numpy as np

from boltzsweep.sampler.chain import Chain
from boltzsweep.sampler.model import Floats
from boltzsweep.sampler.structure import is_zero_field

from .simulation import Sums, Tally, exact_laws

REFUTATION_ALPHA = 1e-9
"""The false-alarm rate of calling a bound violated: a sweep asks that of a million cells."""


class Estimates(NamedTuple):
    energy_mean: float
    energy_stderr: float
    magnetization_mean: float
    magnetization_stderr: float
    tv_lower: float
    tv_upper: float
    tv_refuting: float
    """The lower limit at ``REFUTATION_ALPHA``."""


def estimates(chain: Chain, tally: Tally, alpha: float) -> Estimates:
    """Each limit is wrong with probability at most ``alpha``, and NaN where there is none."""
    gap, statistics = _largest_gap(chain, tally)

    def lower(level: float) -> float:
        """The Dvoretzky–Kiefer–Wolfowitz margin, with the level shared among the statistics."""
        margin = math.sqrt(math.log(2 * statistics / level) / (2 * tally.replicas))
        return float(np.maximum(gap - margin, 0))

    return Estimates(
        *_mean_and_error(tally.energy, tally.replicas),
        *_mean_and_error(tally.magnetization, tally.replicas),
        lower(alpha),
        math.nan if tally.apart is None else clopper_pearson(tally.apart, tally.replicas, alpha),
        lower(min(alpha, REFUTATION_ALPHA)),
    )


def exact_means(chain: Chain) -> tuple[float, float]:
    """The energy and magnetization under π; NaN where unknown."""
    if laws := exact_laws(chain.model, chain.beta):
        return laws[0].mean, laws[1].mean
    return math.nan, 0.0 if is_zero_field(chain.model) else math.nan


def clopper_pearson(events: int, trials: int, alpha: float) -> float:
    """The one-sided upper confidence limit on a probability."""
    from scipy.special import betainccinv

    return 1.0 if events == trials else float(betainccinv(events + 1, trials - events, alpha))


def _largest_gap(chain: Chain, tally: Tally) -> tuple[float, int]:
    """A quantity whose population value is at most TV, and how many sample CDFs it draws on."""

    def cdf(sums: Sums) -> Floats:
        return np.cumsum(sums.histogram)[:-1] / tally.replicas

    spins = cdf(tally.magnetization)
    if laws := exact_laws(chain.model, chain.beta):
        return abs(np.concatenate([cdf(tally.energy) - laws[0].cdf, spins - laws[1].cdf])).max(), 2
    if is_zero_field(chain.model):
        # π gives M < −t and M > t the same weight, so their difference under q is at most 2 TV.
        return abs(spins - (1 - spins[::-1])).max() / 2, 1
    return math.nan, 1


def _mean_and_error(sums: Sums, count: int) -> tuple[float, float]:
    mean = sums.total / count
    if count == 1:
        return float(mean), math.nan
    return float(mean), math.sqrt((sums.squares / count - mean * mean) / (count - 1))
