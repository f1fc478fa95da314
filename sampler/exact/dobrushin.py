"""A closed-form floor on the chain's spectral gap, from Dobrushin's condition.

The heat-bath chain has gap at least (1 − ρ)/η, where ρ is the spectral radius of the matrix of
influences. This chain's flip rates are at least (1 + e^(−βΔ))/2 times heat-bath's, with Δ the
largest energy change of one flip, and so is its gap.
"""

import math
from functools import lru_cache

import numpy as np

from boltzsweep.sampler.compiled import kernel
from boltzsweep.sampler.model import Floats, Ints, IsingModel
from boltzsweep.sampler.structure import (
    Adjacency,
    adjacency,
    common_strength,
    degrees,
    ring_coupling,
)

_ROUNDING = 1e-12


def log_gap_floor(model: IsingModel, betas: Floats) -> Floats:
    """log(1 − λ) is at least this, at each β; −∞ where the condition fails."""
    if coupling := ring_coupling(model):
        # The general formula, with ρ = tanh 2βJ, in a form that does not cancel.
        return -4 * coupling * betas - math.log(model.eta)
    if strength := common_strength(model):
        radius = _common_influence(model, strength, betas) * _adjacency_radius(model)
    else:
        distinct, which = np.unique(betas, return_inverse=True)
        radius = np.array([_influence_radius(model, beta) for beta in distinct])[which]
    with np.errstate(divide="ignore"):
        log_margin = np.log(np.maximum(1 - radius.reshape(betas.shape) - _ROUNDING, 0))
    return log_margin + np.log1p(np.exp(-betas * _largest_change(model))) - math.log(2 * model.eta)


def _common_influence(model: IsingModel, strength: float, betas: Floats) -> Floats:
    """With every |J| equal, a neighbour matters most when the rest of the field, x, is least.

    That rest is h plus a sum of degree − 1 terms ±J, so it often cannot vanish.
    """
    degree = degrees(model)
    others, field = degree[degree > 0] - 1, abs(model.fields[degree > 0])
    pairs_opposed = np.clip(np.round((field / strength + others) / 2), 0, others)
    x = abs(field - (2 * pairs_opposed - others) * strength).min()
    return (np.tanh(betas * (x + strength)) - np.tanh(betas * (x - strength))) / 2


@lru_cache(maxsize=4)
def _rows(model: IsingModel) -> Adjacency:
    return adjacency(model)


@lru_cache(maxsize=4)
def _largest_change(model: IsingModel) -> float:
    bonds = np.bincount(model.edges.ravel(), np.repeat(abs(model.couplings), 2), model.eta)
    return 2 * float((bonds + abs(model.fields)).max())


@lru_cache(maxsize=4)
def _adjacency_radius(model: IsingModel) -> float:
    start, neighbour, coupling = _rows(model)
    return _radius_ceiling(start, neighbour, np.ones_like(coupling), math.inf)


@lru_cache(maxsize=1024)
def _influence_radius(model: IsingModel, beta: float) -> float:
    start, neighbour, coupling = _rows(model)
    return _radius_ceiling(start, neighbour, np.tanh(beta * abs(coupling)), 1.0)


@kernel
def _radius_ceiling(start: Ints, neighbour: Ints, weight: Floats, useless: float) -> float:
    """An upper limit on the spectral radius of a symmetric non-negative matrix A.

    max (Av)_i/v_i is one for every positive v (Collatz–Wielandt), so the power iteration may stop
    anywhere. It stops early once the Rayleigh quotient meets it, or passes ``useless``.
    """
    vector, image = np.ones(len(start) - 1), np.empty(len(start) - 1)
    ceiling = np.inf
    for _ in range(400):
        for site in range(len(vector)):
            image[site] = 0.0
            for slot in range(start[site], start[site + 1]):
                image[site] += weight[slot] * vector[neighbour[slot]]
        ceiling = min(ceiling, (image / vector).max())
        floor = (image * vector).sum() / (vector * vector).sum()
        if floor >= useless or ceiling - floor <= 1e-9 * ceiling:
            break
        # The shift keeps v positive, and damps the swing of a bipartite graph.
        vector = (image + ceiling / 3 * vector) / (4 / 3 * ceiling)
    return ceiling
