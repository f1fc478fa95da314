"""The dynamic programme on measured curves. It only proposes a split; a certificate decides.

Rungs are numbered from 0, at T = ∞, up to the last, at T_*. W_ij(k) is the share of pairs still
apart after k steps on rung j, when the replica starts in equilibrium on rung i. Counting a replica
that has not met as if it were hot, the least share apart after n steps, now on rung j, is

    F_j(n) = min(W_0j(n), min over i < j and k ≤ n of W_ij(k) + F_i(n − k) (W_0j(k) − W_ij(k))).

On a rung that traps hot replicas, one that has not met is counted as trapped.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .strategies import MAX_BUDGET, Ints
from .terms import Floats

_GRID = 256
# Pairs are trapped if they stay apart this many times as long as any other took to meet.
_TRAPPED = 4


@dataclass(frozen=True, eq=False)
class Curve:
    """The share of pairs apart after k steps: as measured up to a knee, then exponential."""

    times: Ints
    knee: int
    rate: float
    trapped: float = 0.0
    """The share that is not expected ever to meet."""

    @classmethod
    def fit(cls, times: Ints, met: NDArray[np.bool_], tail: float = 1 / 8) -> Curve:
        """A pair that has not met gives the steps for which it was followed."""
        ordered, trapped = np.sort(np.where(met, times, MAX_BUDGET)), 0.0
        if met.any() and not met.all() and times[~met].min() > _TRAPPED * times[met].max():
            trapped, times, met = float(np.mean(~met)), times[met], met[met]
        knee = int(np.quantile(times, 1 - tail, method="lower"))
        if not met.all():
            knee = min(knee, int(times[~met].min()) // 2)
        late = (times > knee) | ~met
        waited = float((times[late] - knee).sum())
        rate = np.count_nonzero(met[late]) / waited if waited else 0.0
        return cls(ordered, knee, rate, trapped)

    def __call__(self, steps: ArrayLike) -> Floats:
        seen = np.searchsorted(self.times, np.minimum(steps, self.knee), side="right")
        beyond = np.maximum(np.subtract(steps, self.knee), 0)
        free = np.maximum(1 - seen / len(self.times) - self.trapped, 0)
        return self.trapped + free * np.exp(-self.rate * beyond)

    def steps_to(self, share: float) -> float:
        """The least steps after which at most this share is apart: perhaps infinite."""
        at_knee = float(self(self.knee))
        if at_knee <= share:
            return float(self.times[max(math.ceil((1 - share) * len(self.times)) - 1, 0)])
        if not self.rate or share <= self.trapped:
            return math.inf
        return self.knee + math.log((at_knee - self.trapped) / (share - self.trapped)) / self.rate

    def all_or_none(self) -> Curve:
        """This curve if every pair met, and otherwise one on which all are trapped."""
        return self if self.times[-1] < MAX_BUDGET else replace(self, trapped=1.0)

    def for_the_unmet(self, steps: ArrayLike) -> Floats:
        """Of a curve from T = ∞: what becomes of replicas that did not meet on the rung before."""
        return np.ones(np.shape(steps)) if self.trapped else self(steps)


Curves = Mapping[tuple[int, int], Curve]
"""W_ij under (i, j). Every rung j that appears has its W_0j."""


@dataclass(frozen=True, eq=False)
class Programme:
    """The solved programme, for a grid of budgets."""

    budgets: Ints
    share: Floats
    """F on the last rung."""
    came_from: dict[int, Ints]
    budget_before: dict[int, Ints]
    """For each rung and budget: the rung before, and the place in the grid at which it was left."""

    @classmethod
    def solve(cls, curves: Curves, most: float) -> Programme:
        unit = max(math.ceil(most / _GRID), 1)
        places = np.arange(int(most // unit) + 1)
        stay = places[:, None] - places
        least: dict[int, Floats] = {}
        came_from, budget_before = {}, {}
        for rung in sorted({j for _, j in curves}):
            best, unmet = (
                curves[0, rung](unit * places),
                curves[0, rung].for_the_unmet(unit * places),
            )
            source, left_at = np.zeros_like(places), np.zeros_like(places)
            for earlier in (i for i in least if (i, rung) in curves):
                warm = curves[earlier, rung](unit * places)
                shares = warm[stay] + least[earlier] * np.maximum(unmet - warm, 0)[stay]
                shares[stay < 0] = np.inf
                place = shares.argmin(axis=1)
                better = shares[places, place] < best
                best = np.where(better, shares[places, place], best)
                source[better], left_at[better] = earlier, place[better]
            least[rung], came_from[rung], budget_before[rung] = best, source, left_at
        return cls(unit * places, least[max(least)], came_from, budget_before)

    def steps_to(self, share: float) -> float:
        enough = np.flatnonzero(self.share <= share)
        return float(self.budgets[enough[0]]) if enough.size else math.inf

    def share_at(self, budget: float) -> float:
        return float(self.share[self._place(budget)])

    def early_steps(self, budget: float) -> dict[int, int]:
        """The stay on each rung between the first and the last, which takes the rest."""
        rung, place = max(self.came_from), self._place(budget)
        stays = {}
        while earlier := int(self.came_from[rung][place]):
            rung, place = earlier, int(self.budget_before[rung][place])
            stays[rung] = int(self.budgets[place - self.budget_before[rung][place]])
        return stays

    def _place(self, budget: float) -> int:
        return int(np.searchsorted(self.budgets, budget, side="right")) - 1


def even_steps(curves: Curves, path: Sequence[int], share: float) -> float:
    """The least stay, the same on each rung of the path, that leaves at most this share apart."""
    stays = np.unique(np.geomspace(1, MAX_BUDGET, 4000).astype(np.int64))
    apart = np.ones(len(stays))
    for earlier, rung in pairwise((0, *path)):
        if hot := curves.get((0, rung)):
            warm = curves.get((earlier, rung), hot)(stays)
            apart = warm + apart * ((hot.for_the_unmet if earlier else hot)(stays) - warm)
    enough = np.flatnonzero(apart <= share)
    return float(stays[enough[0]]) if enough.size else math.inf
