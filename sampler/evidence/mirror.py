"""The mirror: where there is no field, compare a run with π only up to reversing the spins.

A stay at T = ∞ leaves the law within δ of one that reversal does not change. The chain commutes
with reversal, so from then on TV ≤ δ + P(X ≠ ±Y), and the partner Y may be reversed at will. Each
connected part that has no field can be reversed on its own.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from boltzsweep.sampler.model import Ints, IsingModel
from boltzsweep.sampler.observables import Up
from boltzsweep.sampler.structure import components, is_zero_field


@dataclass(frozen=True, eq=False)
class Mirror:
    part_of: Ints
    """The connected part of each spin."""
    is_free: np.ndarray
    """For each part, whether it is reversed on its own."""
    is_whole: bool
    """Whether all spins may be reversed together."""

    def asymmetry(self, hot_steps: int) -> float:
        """δ: the most by which the law after so many steps at T = ∞ differs from a symmetric one.

        A product of k spins then has mean (1 − k/η)^steps. A reversal of all spins changes the sign
        of those with odd k, and reversals of parts may change any. Cauchy–Schwarz does the rest.
        """
        from scipy.special import gammaln, logsumexp

        eta = len(self.part_of)
        if hot_steps == 0:
            return 1.0
        k = np.arange(1, eta, 1 if self.is_free.any() else 2)
        log_count = gammaln(eta + 1) - gammaln(k + 1) - gammaln(eta - k + 1)
        log_chi_square = logsumexp(log_count + 2 * hot_steps * np.log1p(-k / eta))
        return math.exp(min(log_chi_square / 2 - math.log(2), 0))

    def hot_steps(self, asymmetry: float) -> int:
        """The least stay at T = ∞ that brings δ down to this."""
        eta = len(self.part_of)
        # The term k = 1 alone gives a start that is at most a few steps short.
        steps = max(1, int((eta - 1) * math.log(math.sqrt(eta) / (2 * asymmetry))))
        while self.asymmetry(steps) > asymmetry:
            steps += 1 + eta // 1000
        return steps

    def align(self, up: Up, partner: Up) -> None:
        """Reverse each free part of a partner that differs from its replica on most of it."""
        if self.is_free.any():
            balance = np.zeros((len(self.is_free), up.shape[1]), np.int64)
            np.add.at(balance, self.part_of, np.where(up == partner, -1, 1))
            partner ^= ((balance > 0) & self.is_free[:, None])[self.part_of]


@lru_cache(maxsize=4)
def mirror_of(model: IsingModel) -> Mirror | None:
    """None if every edge lies in a part with a field, however faint: that breaks the symmetry."""
    part_of = components(model.eta, model.edges.astype(np.int64))
    # A lone spin forgets its sign quickly, and needs no mirror.
    is_free = (np.bincount(part_of) > 1) & (np.bincount(part_of, model.fields != 0) == 0)
    if not is_free.any():
        return None
    is_whole = is_zero_field(model)
    if is_whole and is_free.sum() == 1:
        is_free[:] = False
    return Mirror(part_of, is_free, is_whole)
