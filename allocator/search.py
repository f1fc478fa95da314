"""The candidates among which the ``auto`` schedule chooses."""

import numpy as np
from numpy.typing import NDArray

from .bounds import Model, TermsOf
from .schedules import linear_beta
from .strategies import budget_needed, optimal_log_tv
from .terms import Floats, betas_of

MAX_AUTO_TEMPERATURES = 16

# Searched β are multiples of β_*/_LATTICE, so a model can remember what it computed at each.
_LATTICE = 256
# Each change of temperature adds its b to the bound, so the best schedules are short.
_SEARCHED = 8
_STRIDES = (16, 16, 8, 8, 4, 4, 4, 2, 2, 2, 1, 1)


def candidates(guide: TermsOf, model: Model, T_star: float, tv: float) -> list[Floats]:
    """Finite temperatures of every linear schedule, then of the best that a local search finds.

    Once the early quotas are full, more budget multiplies every schedule's bound by the same
    λ_m. So one search, at the budget that reaches ``tv``, serves all larger budgets too.
    """
    found = [linear_beta(np.array([T_star]), M) for M in range(1, MAX_AUTO_TEMPERATURES + 1)]
    budget = min(float(budget_needed(guide(model, betas_of(found[M])), tv)) for M in (0, 1, 3))
    if np.isfinite(budget):
        found.append(T_star * (_LATTICE / _search(guide, model, 1 / T_star, budget)))
    return found


def _search(guide: TermsOf, model: Model, beta: float, budget: float) -> NDArray[np.int64]:
    """Pattern search over lattice positions, for every number of phases at once."""

    def best_of(trials: NDArray[np.int64]) -> tuple[NDArray[np.int64], Floats]:
        # Shorter schedules are padded with β = 0: a change of nothing has a = 1 and b = 0.
        trials = np.sort(trials.clip(0, _LATTICE - 1))
        ends = np.ones((*trials.shape[:-1], 1))
        betas = np.concatenate([0 * ends, trials / _LATTICE, ends], axis=-1) * beta
        scores = optimal_log_tv(guide(model, betas), budget)
        return trials[np.arange(len(trials)), scores.argmin(axis=1)], scores.min(axis=1)

    slots = np.arange(_SEARCHED - 1)
    used = slots >= slots[::-1, None]
    spacings = np.array([2, 4, 8, 16, 24, 32, 48, 64, 96, 128])
    evenly_spaced = _LATTICE - spacings[:, None] * (slots[::-1] + 1)
    positions, scores = best_of(evenly_spaced * used[:, None])

    shifts = np.concatenate([slots == slots[:, None], slots[1:, None] >= slots]).astype(int)
    moves = np.concatenate([0 * shifts[:1], shifts, -shifts])
    for turn, stride in enumerate(_STRIDES):
        if turn == 3:
            leaders = np.argsort(scores, kind="stable")[:3]
            positions, used = positions[leaders], used[leaders]
        positions, scores = best_of(positions[:, None] + stride * moves * used[:, None])
    best = np.unique(positions[scores.argmin()])
    return np.append(best[best > 0], _LATTICE)
