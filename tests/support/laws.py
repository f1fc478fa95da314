"""Compare sampled states with an exact law. Each comparison has a false-alarm rate of 1e-6."""

import numpy as np
from scipy import sparse, stats

from . import oracle

FALSE_ALARM = 1e-6


def numbered(spins):
    """States along the last axis, as ±1 or as bits, in the order of ``oracle.all_spins``."""
    return (spins > 0) @ (1 << np.arange(spins.shape[-1]))


def fits(outcomes, law):
    """A chi-square test, with rare outcomes pooled. One impossible outcome fails it."""
    expected, observed = law * len(outcomes), np.bincount(outcomes, minlength=len(law))
    if observed[law == 0].any():
        return False
    rare = expected < 10
    rare[np.argsort(expected)[: rare.sum() + 1]] = True
    pooled = [np.append(counts[~rare], counts[rare].sum()) for counts in (observed, expected)]
    return stats.chisquare(*pooled).pvalue > FALSE_ALARM


def pair_law(model, T, first, second, steps, mirror):
    """The law of how a coupled pair ends, from the coupling's definition.

    With n states, outcome n × x + y is a pair still apart, and n × (n + t) + x is one that met in
    state x at step t.
    """
    eta, n, f = model.eta, 2**model.eta, oracle.energies(model)
    x, y = np.divmod(np.arange(n * n), n)

    def pair(x, y):
        negated = mirror & (2 * np.bitwise_count(x ^ y) > eta)
        return n * x + np.where(negated, n - 1 - y, y)

    step = sparse.csr_array((n * n, n * n))
    for site in range(eta):
        for value in (0, 1):
            new_x, new_y = (s & ~(1 << site) | value << site for s in (x, y))
            p, q = (np.exp(-np.maximum(f[b] - f[a], 0) / T) for a, b in ((x, new_x), (y, new_y)))
            both = np.minimum(p, q)
            moves = (new_x, new_y, both), (new_x, y, p - both), (x, new_y, q - both)
            for *ends, chance in (*moves, (x, y, 1 - np.maximum(p, q))):
                step += sparse.csr_array((chance / 2 / eta, (pair(*ends), n * x + y)), step.shape)
    law, met = np.zeros(n * n), []
    law[pair(first, second)] = 1
    for taken in range(steps + 1):
        law = step @ law if taken else law
        met.append(law[x == y])
        law[x == y] = 0
    return np.concatenate([law, *met])
