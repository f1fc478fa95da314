"""Run replicas of a chain, and keep only what the statistics need."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce
from operator import add

import numpy as np

from boltzsweep.sampler.chain import Chain, kernel_for, run_phase
from boltzsweep.sampler.exact.equilibrium import Statistic, equilibrium_of, magnetization_cuts
from boltzsweep.sampler.kernels.streams import Stream
from boltzsweep.sampler.model import Floats, Ints, IsingModel
from boltzsweep.sampler.observables import Up, energies
from boltzsweep.sampler.structure import is_ferromagnet


@dataclass(frozen=True, eq=False)
class Sums:
    """One statistic over some replicas. Sums are exact, so the order of adding does not matter."""

    total: Fraction
    squares: Fraction
    histogram: Ints

    @classmethod
    def of(cls, values: Floats, cuts: Floats) -> Sums:
        # Squares are taken about the mean, where they do not cancel, then moved to 0 exactly.
        mean = values.mean()
        spread, total = Fraction(((values - mean) ** 2).sum()), Fraction(mean) * len(values)
        histogram = np.bincount(np.searchsorted(cuts, values), minlength=len(cuts) + 1)
        return cls(total, spread + total * total / len(values), histogram)

    def __add__(self, other: Sums) -> Sums:
        return Sums(
            self.total + other.total, self.squares + other.squares, self.histogram + other.histogram
        )


@dataclass(frozen=True, eq=False)
class Tally:
    replicas: int
    energy: Sums
    magnetization: Sums
    apart: int | None
    """Coupled pairs that ended apart; None where the model allows no coupling."""

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.replicas + other.replicas,
            self.energy + other.energy,
            self.magnetization + other.magnetization,
            None if self.apart is None or other.apart is None else self.apart + other.apart,
        )


@lru_cache(maxsize=16)
def exact_laws(model: IsingModel, beta: float) -> tuple[Statistic, Statistic] | None:
    """The laws of the energy and the magnetization under π."""
    equilibrium = equilibrium_of(model)
    return (equilibrium.energy(beta), equilibrium.magnetization(beta)) if equilibrium else None


def simulate(chain: Chain, replicas: int, seed: int, blocks: range | None = None) -> Tally:
    """Tally some blocks of a simulation, by default all. Tallies of parts add up to the whole."""
    model = chain.model
    laws = exact_laws(model, chain.beta)
    energy_cuts, spin_cuts = laws[0].cuts if laws else np.empty(0), magnetization_cuts(model.eta)

    def tally(up: Up, stream: Stream) -> Tally:
        apart = run_coupled(chain, up, stream)
        return Tally(
            up.shape[1],
            Sums.of(energies(model.edges, model.couplings, model.fields, up), energy_cuts),
            Sums.of((2 * up.sum(axis=0, dtype=np.int32) - model.eta) / model.eta, spin_cuts),
            apart,
        )

    starts = chain.starts(replicas, seed, chain.blocks(replicas) if blocks is None else blocks)
    return reduce(add, (tally(up, stream) for up, stream in starts))


def run_coupled(chain: Chain, up: Up, stream: Stream) -> int | None:
    """Run the chain in place, and count coupled pairs that end apart: TV ≤ P(apart).

    A replica's partner is an exact sample, joined at the start of the last phase. Failing that, a
    ferromagnet's all-up and all-down copies enclose both the replica and any exact sample.
    """
    model, replicas = chain.model, up.shape[1]
    *early, (beta, steps) = chain.phases
    for phase in early:
        run_phase(model, up, *phase, stream)
    couple, all_steps = kernel_for(model).couple, np.full(replicas, steps)

    if equilibrium := equilibrium_of(model):
        partner = equilibrium.draw(beta, replicas, stream.numpy)
        left = couple(up, partner, beta, all_steps, stream)
        apart = _count_apart(up, partner)
        run_phase(model, up, beta, left, stream)
        return apart

    run_phase(model, up, beta, steps, stream)
    if not is_ferromagnet(model):
        return None
    top, bottom = np.ones_like(up), np.zeros_like(up)
    couple(top, bottom, beta, all_steps, stream)
    return _count_apart(top, bottom)


def _count_apart(first: Up, second: Up) -> int:
    return int(np.count_nonzero((first != second).any(axis=0)))
