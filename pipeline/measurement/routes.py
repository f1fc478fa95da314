"""The temperatures that a run may pass, and the steps that it takes before the last phase."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boltzsweep.allocator.search import MAX_AUTO_TEMPERATURES
from boltzsweep.sampler.evidence.pairs import ENDLESS, Run
from boltzsweep.sampler.model import IsingModel

from .question import Question

HOT = Run(((0.0, ENDLESS),))
_RUNG_RATIO = 1.15


class Route(NamedTuple):
    temperatures: tuple[float, ...]
    early: tuple[int, ...]
    """The steps at T = ∞ and at each temperature but the last."""
    mirrored: bool = False

    @classmethod
    def of(
        cls, temperatures: tuple[float, ...], stays: dict[int, int], mirrored: bool = False
    ) -> Route:
        early = tuple(stays.get(rung, 0) for rung in range(len(temperatures)))
        return cls(temperatures, early, mirrored)

    @property
    def run(self) -> Run:
        betas = 0.0, *(1 / T for T in self.temperatures[:-1])
        return Run(tuple(phase for phase in zip(betas, self.early, strict=True) if phase[1]))

    def steps(self, K: int) -> list[int]:
        return [*self.early, K - sum(self.early)]

    def evenly(self, K: int) -> Route:
        return self._replace(early=(K // (len(self.early) + 1),) * len(self.early))

    def scaled(self, factor: float) -> Route:
        """With longer or shorter stays at the finite temperatures."""
        hot, *stays = self.early
        return self._replace(early=(hot, *(round(factor * stay) for stay in stays)))

    def without_empty_rungs(self) -> Route:
        hot, *stays = self.early
        kept = [T for T, stay in zip(self.temperatures, (*stays, 1), strict=True) if stay]
        return Route(tuple(kept), (hot, *filter(None, stays)), self.mirrored)


def rungs_for(question: Question) -> tuple[float, ...]:
    """The schedule's own temperatures or, for ``auto``, a geometric ladder.

    It starts at the mean-field transition, above which a chain mixes quickly in any case. Equal
    steps in β would leap over the transition when T_* is far below it.
    """
    T_star = question.T_star
    if question.temperatures is not None:
        return question.temperatures
    top = max(_mean_field_temperature(question.model), 2 * T_star)
    count = min(math.ceil(math.log(top / T_star, _RUNG_RATIO)), MAX_AUTO_TEMPERATURES - 1)
    return (*(float(f"{T:.3g}") for T in np.geomspace(top, T_star, count + 1)[:-1]), T_star)


def _mean_field_temperature(model: IsingModel) -> float:
    return 2 * float(abs(model.couplings).sum()) / model.eta


def annealed(temperatures: tuple[float, ...], steps: int) -> Run:
    """A rough sample at the last temperature: half the steps on the way there, and half there."""
    *earlier, last = temperatures
    cooling = ((1 / T, steps // (2 * len(earlier))) for T in earlier)
    return Run((*HOT.phases, *cooling, (1 / last, steps // 2)))
