"""Lattices and spin glasses beyond the ring, the torus and the complete graph; and disorder."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .model import Floats, IsingModel

DISORDERS = ("sign", "normal")


def lattice(
    side: int, dimensions: int, periodic: bool, coupling: ArrayLike = 1.0, field: ArrayLike = 0.0
) -> IsingModel:
    """Nearest neighbours among side^dimensions spins, numbered row by row."""
    sites = np.arange(side**dimensions).reshape((side,) * dimensions)
    pairs = []
    for axis in range(dimensions):
        bonds = np.stack([sites, np.roll(sites, -1, axis)], -1)
        if not periodic:
            bonds = np.delete(bonds, -1, axis)
        pairs.append(bonds.reshape(-1, 2))
    return IsingModel.from_edges(np.concatenate(pairs), coupling, field, eta=sites.size)


def sherrington_kirkpatrick(eta: int, coupling: ArrayLike, field: ArrayLike = 0.0) -> IsingModel:
    """Every pair is joined, with J = coupling/√η. Standard normal couplings give the SK model."""
    pairs = np.stack(np.triu_indices(eta, 1), 1)
    return IsingModel.from_edges(pairs, np.divide(coupling, math.sqrt(eta)), field, eta=eta)


def disorder_factors(disorder: str, seed: int, eta: int, count: int) -> Floats:
    """A factor for each edge: ±1 for ``sign``, or a standard ``normal`` number.

    A store names a model by its seed. So the factors come from PCG64's raw words, which NumPy
    promises never to change, and not from its distributions, which it may.
    """
    words = np.random.PCG64([seed, eta]).random_raw(count)
    if disorder == "sign":
        return np.where(words >> 63, -1.0, 1.0)
    from scipy.special import ndtri

    return -ndtri(((words >> 12) + 0.5) / 2**52)  # Negated, to have the signs that `sign` draws.
