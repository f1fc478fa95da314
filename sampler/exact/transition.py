"""The chain's transition matrix P, acting on deviations from equilibrium, and its Lanczos basis.

A deviation holds q(s) − π(s) for one state of each class. L = I − P is symmetric under the χ²
product Σ u v/π. Sums run in compiled loops, so no result depends on a BLAS or its threads.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from boltzsweep.sampler.compiled import kernel
from boltzsweep.sampler.model import Floats

from .states import Neighbours, StateSpace

# Beyond this spread of β·f, the rarest state's probability is no longer a float.
MAX_LOG_SPREAD = 600.0
# A Lanczos residual this small is rounding error: the basis is complete.
BREAKDOWN = 1e-14


@dataclass(frozen=True, eq=False)
class Transition:
    space: StateSpace
    pi: Floats

    @classmethod
    def at(cls, space: StateSpace, beta: float) -> "Transition | None":
        """None if β is too cold for floating point."""
        exponent = beta * (space.energies - space.energies.min())
        if exponent.max() > MAX_LOG_SPREAD:
            return None
        weight = np.exp(-exponent)
        return cls(space, weight / (weight * space.sizes).sum())

    def norm(self, deviation: Floats) -> float:
        """√χ²."""
        return math.sqrt(_product(deviation, deviation, self.space.sizes, self.pi))

    def total_variation(self, deviation: Floats) -> float:
        return float((abs(deviation) * self.space.sizes).sum()) / 2

    def centred(self, deviation: Floats) -> Floats:
        """Remove the part along π. Rounding keeps adding one, and it would never decay."""
        return deviation - self.pi * (deviation * self.space.sizes).sum()

    def outflow(self, deviation: Floats) -> Floats:
        """L applied to a deviation."""
        return _outflow(deviation, self.space.neighbours, self.pi)

    def step(self, deviation: Floats, steps: int) -> Floats:
        return _step(deviation, self.space.neighbours, self.space.sizes, self.pi, steps)

    def lanczos(self, start: Floats) -> Iterator[tuple[Floats, float, float]]:
        """Yield each basis vector, with its diagonal entry of L and the entry that follows it."""
        vector, previous, off_diagonal = start / self.norm(start), np.zeros_like(start), 0.0
        while True:
            image = self.outflow(vector) - off_diagonal * previous
            diagonal = _product(image, vector, self.space.sizes, self.pi)
            image = self.centred(image - diagonal * vector)
            off_diagonal = self.norm(image)
            yield vector, diagonal, max(off_diagonal, BREAKDOWN)
            if off_diagonal <= BREAKDOWN:
                return
            vector, previous = image / off_diagonal, vector


@kernel
def _product(first: Floats, second: Floats, sizes: Floats, pi: Floats) -> float:
    """Summed in two levels, which keeps the rounding error small over millions of terms."""
    total = 0.0
    for start in range(0, len(pi), 1024):
        part = 0.0
        for state in range(start, min(start + 1024, len(pi))):
            part += sizes[state] * first[state] * (second[state] / pi[state])
        total += part
    return total


@kernel
def _outflow(deviation: Floats, neighbours: Neighbours, pi: Floats) -> Floats:
    """The net flow from s to s' is min(π, π') (d/π − d'/π')/2η, by detailed balance."""
    states, eta = neighbours.shape
    pairs = np.empty((states, 2))
    for state in range(states):
        pairs[state, 0], pairs[state, 1] = deviation[state] / pi[state], pi[state]
    out = np.empty(states)
    for state in range(states):
        ratio, weight, flow = pairs[state, 0], pairs[state, 1], 0.0
        for site in range(eta):
            other = neighbours[state, site]
            flow += min(weight, pairs[other, 1]) * (ratio - pairs[other, 0])
        out[state] = flow / (2 * eta)
    return out


@kernel
def _step(
    deviation: Floats, neighbours: Neighbours, sizes: Floats, pi: Floats, steps: int
) -> Floats:
    for _ in range(steps):
        deviation = deviation - _outflow(deviation, neighbours, pi)
        deviation -= pi * (deviation * sizes).sum()
    return deviation
