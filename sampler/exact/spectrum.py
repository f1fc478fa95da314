"""The chain's spectral gap, computed with its error on the safe side."""

import math
from functools import lru_cache
from itertools import islice

import numpy as np

from boltzsweep.sampler.model import Floats, IsingModel

from .states import all_states
from .transition import Transition

_DENSE_STATES = 256
_ROUNDING = 1e-13
_MISS_PROBABILITY = 1e-9
_TOLERANCE = 1e-7
_MAX_ITERATIONS = 2000
_BETWEEN_CHECKS = 20


@lru_cache(maxsize=1024)
def measured_gap(model: IsingModel, beta: float) -> float:
    """A lower limit on 1 − λ_2; 0 if the gap is lost in rounding."""
    chain = Transition.at(all_states(model), beta)
    if chain is None:
        return 0.0
    gap = _dense_gap(chain) if len(chain.pi) <= _DENSE_STATES else _lanczos_gap(chain)
    return max(gap - _ROUNDING, 0.0)


def _dense_gap(chain: Transition) -> float:
    root = np.sqrt(chain.pi)
    symmetric = np.array([chain.outflow(row) / root for row in np.diag(root)])
    # Eigenvalues vary in their last bits with the BLAS; rounding down makes them repeatable.
    return math.floor(np.linalg.eigvalsh(symmetric)[1] * 2**44) / 2**44


def _lanczos_gap(chain: Transition) -> float:
    """Lanczos's least Ritz value θ lies above the gap g, so it cannot be used as it is.

    The next basis vector is p(L)v for the start v and a known polynomial p, and has norm 1. So
    |p(g)| ≤ 1/|c|, with c the part of v along g's eigenvector. A random v has |c| ≥ δ/√N except
    with probability δ, and |p| grows from θ downward: g is above the point where it reaches √N/δ.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    noise = np.random.RandomState(0).standard_normal(len(chain.pi))
    log_ceiling = math.log(math.sqrt(len(noise)) / _MISS_PROBABILITY)
    entries = ((a, b) for _, a, b in chain.lanczos(chain.centred(noise * np.sqrt(chain.pi))))
    known: list[tuple[float, float]] = []
    floor = 0.0
    while len(known) < _MAX_ITERATIONS and (more := list(islice(entries, _BETWEEN_CHECKS))):
        known += more
        diagonal, off_diagonal = np.array(known).T
        ritz = eigvalsh_tridiagonal(diagonal, off_diagonal[:-1], lapack_driver="sterf")
        floor = _where_product_falls_to(ritz, log_ceiling + np.log(off_diagonal).sum())
        if ritz[0] - floor <= _TOLERANCE * ritz[0] + _ROUNDING:
            break
    return floor


def _where_product_falls_to(roots: Floats, log_level: float) -> float:
    """The largest t in [0, roots[0]) with Σ log(roots − t) ≥ log_level, or 0."""
    low, high = 0.0, float(roots[0])
    while low < (middle := (low + high) / 2) < high and high - low > _ROUNDING / 100:
        low, high = (middle, high) if np.log(roots - middle).sum() >= log_level else (low, middle)
    return low
