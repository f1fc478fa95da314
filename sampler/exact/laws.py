"""The best that is known of a model's Boltzmann law: whole laws, means, and exact draws."""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from boltzsweep.sampler.model import IsingModel
from boltzsweep.sampler.observables import Up
from boltzsweep.sampler.structure import is_zero_field, torus_coupling

from .curie_weiss import CurieWeiss
from .elimination import Elimination
from .equilibrium import Statistic, equilibrium_of
from .random_cluster import RandomCluster
from .reach import OutOfReach
from .torus import torus_energy

# Beyond this many entries, a table costs more than thousands of random-cluster draws.
_CHEAP_ELIMINATION = 2**18
_LEAST_STEPS_A_TERM = 10


class ExactSampler(Protocol):
    def draw_work(self, beta: float) -> float:
        """About what one draw costs, in steps of the chain."""

    def draw(self, beta: float, replicas: int, random: np.random.RandomState) -> Up:
        """Independent draws from π. May raise ``OutOfReach``."""


class Observables(NamedTuple):
    energy: float
    abs_magnetization: float
    specific_heat: float
    binder: float


@lru_cache(maxsize=4)
def _elimination(model: IsingModel) -> Elimination | None:
    return Elimination.for_model(model)


@lru_cache(maxsize=4)
def exact_sampler(model: IsingModel) -> ExactSampler | None:
    if known := CurieWeiss.for_model(model) or equilibrium_of(model):
        return known
    elimination = _elimination(model)
    if elimination and elimination.entries <= _CHEAP_ELIMINATION:
        return elimination
    return RandomCluster.for_model(model) or elimination


def draws_readily(model: IsingModel) -> bool:
    """Whether exact draws at one more temperature need no costly table."""
    sampler = exact_sampler(model)
    return not isinstance(sampler, Elimination) or sampler.entries <= _CHEAP_ELIMINATION


@lru_cache(maxsize=64)
def draw_work(model: IsingModel, beta: float, allowance: float) -> float:
    """What one exact draw costs, in steps: infinite if there is none within the allowance."""
    if _LEAST_STEPS_A_TERM * model.eta > allowance or not (sampler := exact_sampler(model)):
        return math.inf
    if isinstance(sampler, RandomCluster) and _LEAST_STEPS_A_TERM * len(model.edges) > allowance:
        return math.inf
    try:
        work = sampler.draw_work(beta)
    except OutOfReach:
        return math.inf
    return work if work <= allowance else math.inf


@lru_cache(maxsize=16)
def exact_laws(model: IsingModel, beta: float) -> tuple[Statistic, Statistic] | None:
    """The laws of the energy and the magnetization under π."""
    known = CurieWeiss.for_model(model) or equilibrium_of(model)
    return (known.energy(beta), known.magnetization(beta)) if known else None


@lru_cache(maxsize=256)
def exact_means(model: IsingModel, beta: float) -> tuple[float, float]:
    """The energy and the magnetization under π; NaN where unknown."""
    if laws := exact_laws(model, beta):
        return laws[0].mean, laws[1].mean
    coupling, side = torus_coupling(model), math.isqrt(model.eta)
    # Reversing every other spin turns an antiferromagnet of even side into the ferromagnet.
    if coupling and (coupling > 0 or side % 2 == 0):
        return torus_energy(side, abs(coupling), beta), 0.0
    elimination = _elimination(model)
    energy, magnetization = elimination.means(beta) if elimination else (math.nan, math.nan)
    return energy, 0.0 if is_zero_field(model) else magnetization


def exact_observables(model: IsingModel, beta: float) -> Observables:
    """NaN where unknown. The specific heat is the energy's slope, good to about six digits."""
    warmer, colder = (exact_means(model, beta * (1 + step))[0] for step in (-1e-5, 1e-5))
    specific_heat = max((warmer - colder) * beta / (2e-5 * model.eta), 0.0)
    size = binder = math.nan
    if laws := exact_laws(model, beta):
        chances, m = np.diff(laws[1].cdf, prepend=0, append=1), np.linspace(-1, 1, model.eta + 1)
        size, square, fourth = (float(chances @ abs(m) ** power) for power in (1, 2, 4))
        binder = 1 - fourth / (3 * square**2) if square > 1e-9 else math.nan
    return Observables(exact_means(model, beta)[0], size, specific_heat, binder)
