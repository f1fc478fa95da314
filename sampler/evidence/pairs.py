"""Follow pairs of a replica and a partner until they meet, within a set amount of work."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.exact.laws import draw_work
from boltzsweep.sampler.exact.reach import OutOfReach
from boltzsweep.sampler.kernels.streams import Stream
from boltzsweep.sampler.model import Ints, IsingModel
from boltzsweep.sampler.observables import Up
from boltzsweep.sampler.structure import top_state

from .partners import advance, exact_partners, meeting_times, named_stream, step_work

ENDLESS = 10**18
_FIRST_ROUND_SWEEPS = 64


@dataclass(frozen=True)
class Run:
    """The end of a run from all spins up, through phases of (β, steps)."""

    phases: tuple[tuple[float, int], ...] = ()

    def work(self, model: IsingModel) -> float:
        # A long stay at T = ∞ is not simulated.
        longest_hot = model.eta * (math.log(model.eta) + 45)
        steps = sum(n if beta or n < longest_hot else 0 for beta, n in self.phases)
        return model.eta + steps * step_work(model)

    def states(self, model: IsingModel, count: int, name: str, stream: Stream) -> Up:
        up = np.ones((model.eta, count), np.uint8)
        for beta, steps in self.phases:
            advance(model, up, beta, steps, stream)
        return up


@dataclass(frozen=True)
class Draw:
    """An exact sample."""

    beta: float

    def work(self, model: IsingModel) -> float:
        return draw_work(model, self.beta, math.inf)

    def states(self, model: IsingModel, count: int, name: str, stream: Stream) -> Up:
        return exact_partners(model, self.beta, count, name)


@dataclass(frozen=True)
class Extreme:
    """The top or the bottom state of a model whose coupling keeps states in order."""

    is_top: bool

    def work(self, model: IsingModel) -> float:
        return model.eta

    def states(self, model: IsingModel, count: int, name: str, stream: Stream) -> Up:
        top = top_state(model)
        assert top is not None
        return np.repeat((top if self.is_top else 1 - top)[:, None], count, axis=1)


Start = Run | Draw | Extreme


class Pairing(NamedTuple):
    """Who is paired with whom, at what temperature, and for how long at most."""

    replica: Start
    partner: Start
    beta: float
    mirrored: bool
    limit: int = ENDLESS


class Meetings(NamedTuple):
    times: Ints
    """The step at which each pair met, or the steps for which it was followed."""
    met: NDArray[np.bool_]
    work: float

    @classmethod
    def joined(cls, blocks: Sequence[Meetings]) -> Meetings:
        times, met, work = zip(*blocks, strict=True)
        return cls(np.concatenate(times), np.concatenate(met), sum(work))


@dataclass(frozen=True)
class Pairs:
    """One block of independent pairs. Its numbers depend on these fields alone."""

    model: IsingModel
    pairing: Pairing
    count: int
    allowance: float
    """The work that a pair may cost on average, its preparation included."""
    name: str
    """Blocks of different names share no random number."""

    def run(self) -> Meetings:
        """Stopping early only leaves pairs apart, which can but raise a bound."""
        model, (replica, partner, beta, mirrored, limit) = self.model, self.pairing
        times, met = np.zeros(self.count, np.int64), np.zeros(self.count, bool)
        preparation = replica.work(model) + partner.work(model)
        if preparation > self.allowance:
            return Meetings(times, met, 0.0)
        stream = named_stream(model, f"{self.name} {self.pairing[:-1]}")
        try:
            first = replica.states(model, self.count, f"replicas of {self.name}", stream)
            second = partner.states(model, self.count, f"partners of {self.name}", stream)
        except OutOfReach:
            return Meetings(times, met, preparation * self.count)

        affordable = (self.allowance - preparation) * self.count / step_work(model)
        apart, done = np.arange(self.count), 0
        while True:
            each = (affordable - float(times.sum())) / len(apart)
            steps = int(min(max(done, _FIRST_ROUND_SWEEPS * model.eta), limit - done, each))
            taken = meeting_times(model, first, second, beta, steps, mirrored, stream)
            still = taken > steps
            times[apart], met[apart] = done + np.minimum(taken, steps), ~still
            apart, done = apart[still], done + steps
            if not apart.size or done == limit or steps <= done // 16:
                break
            first, second = (np.ascontiguousarray(up[:, still]) for up in (first, second))
        work = preparation * self.count + float(times.sum()) * step_work(model)
        return Meetings(times, met, work)
