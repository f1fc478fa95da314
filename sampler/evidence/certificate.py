"""What the meeting times of fresh pairs say of the distance after k steps of the last phase.

An exact partner keeps the law π, so TV ≤ P(τ > k). That falls with k, so one set of pairs serves
every k, and the k for a target may be read off the same pairs at no cost in confidence.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from .limits import clopper_pearson
from .pairs import Meetings


@dataclass(frozen=True, eq=False)
class Certificate:
    meetings: Meetings
    alpha: float
    asymmetry: float = 0.0
    """The mirror's δ, if the pairs met up to reversal."""
    lag: int | None = None
    """By how many steps a partner is ahead, if it is a longer run and no exact draw."""

    def tv_bound(self, steps: int) -> float:
        times, met, _ = self.meetings
        apart = (times > steps) | ~met
        bound = self.asymmetry + clopper_pearson(int(apart.sum()), len(times), self.alpha)
        if self.lag is not None:
            # Biswas, Jacob and Vanetti count a pair ⌈(τ − k)/L⌉ times: unknown until it has met.
            further_lags = (times[apart] - steps - 1) // self.lag
            bound += further_lags.sum() / len(times) if met.all() else math.inf
        return min(float(bound), 1.0)

    def steps_for(self, tv: float) -> int | None:
        """The least k whose bound is at most ``tv``, if any is."""
        steps = range(int(np.max(self.meetings.times)) + 1)
        least = bisect_left(steps, True, key=lambda k: self.tv_bound(k) <= tv)
        return least if least < len(steps) else None


def least_bound(pairs: int, alpha: float) -> float:
    """The bound when every pair has met."""
    return -math.expm1(math.log(alpha) / pairs)


def pairs_needed(tv: float, alpha: float) -> int:
    return math.floor(math.log(alpha) / math.log1p(-tv)) + 1


def share_allowed(tv: float, pairs: int, alpha: float) -> float:
    """About the share of pairs that may be apart in a certificate of this distance."""
    too_many = bisect_left(
        range(pairs + 1), True, key=lambda r: clopper_pearson(r, pairs, alpha) > tv
    )
    return max(too_many, 1) / (pairs + 1)
