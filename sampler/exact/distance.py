"""The true total-variation distance of a run from its target, by evolving the whole law.

What evolves is the deviation q − π, so a distance far below 1e-16 keeps its relative precision.
"""

import math

import numpy as np

from boltzsweep.sampler.chain import Chain
from boltzsweep.sampler.model import Floats

from .curie_weiss import CurieWeiss
from .reach import OutOfReach
from .states import StateSpace, reduced_states
from .transition import BREAKDOWN, Transition

ABSOLUTE_ERROR = 1e-24
"""The most that truncating a Lanczos expansion adds to the error of a distance."""
RESOLUTION = 100 * ABSOLUTE_ERROR
"""A true distance cannot confirm a bound below this."""

# Rounding in a Lanczos expansion is relative to √χ², so that must not dwarf the distance.
_MAX_NORM_RATIO = 1e7
# The complete graph's own method costs more with every step, which the general one does not.
_ALWAYS_ENUMERATED = 17
_FAINT = 1e-4
_SHORT_PHASE = 64
_MAX_ITERATIONS = 3000
_MAX_PLAIN_WORK = 1e9
_KEPT_BASIS_BYTES = 2**27
# The rounding error of an eigenvalue, which a phase multiplies by its length.
_EIGENVALUE_ERROR = 1e-15


def true_distance(chain: Chain) -> float:
    """Raises ``OutOfReach`` if it cannot be had to five digits, or in reasonable time."""
    if chain.model.eta > _ALWAYS_ENUMERATED and (alike := CurieWeiss.for_model(chain.model)):
        return alike.distance(chain)
    space = reduced_states(chain.model)
    # The law is reference + even + odd, where reversing every spin changes the sign of odd alone.
    all_up = np.zeros(len(space.sizes))
    all_up[-1] = 1
    reference, odd = _split(space, all_up)
    even = np.zeros_like(odd)
    for beta, steps in chain.phases:
        transition = Transition.at(space, beta)
        if transition is None:
            raise OutOfReach(f"at T = {1 / beta:g} the rarest states underflow")
        even = transition.centred(even + (reference - transition.pi))
        if transition.total_variation(odd) > _FAINT * transition.total_variation(even):
            even, odd = _split(space, _evolve(transition, even + odd, steps))
        else:
            # A ferromagnet's slowest mode is odd, so the even part's rounding would outlast it.
            even = _split(space, _evolve(transition, even, steps))[0]
            odd = _split(space, _evolve(transition, odd, steps))[1]
        reference = transition.pi
    assert transition is not None
    return min(transition.total_variation(even + odd), 1.0)


def _split(space: StateSpace, values: Floats) -> tuple[Floats, Floats]:
    """The parts that are even and odd under reversal. In a field, everything counts as even."""
    opposite = values if space.opposites is None else values[space.opposites]
    return (values + opposite) / 2, (values - opposite) / 2


def _evolve(chain: Transition, deviation: Floats, steps: int) -> Floats:
    allowance = max(_MAX_ITERATIONS, _MAX_PLAIN_WORK / chain.space.neighbours.size)
    while steps and (distance := chain.total_variation(deviation)):
        if steps > _SHORT_PHASE and chain.norm(deviation / distance) <= _MAX_NORM_RATIO:
            return distance * _expand(chain, deviation / distance, steps, ABSOLUTE_ERROR / distance)
        if allowance <= 0:
            raise OutOfReach("the chain stays too long in states that π all but excludes")
        stride = min(steps, _SHORT_PHASE)
        deviation = chain.step(deviation, stride)
        steps, allowance = steps - stride, allowance - stride
    return deviation


def _expand(chain: Transition, start: Floats, steps: int, tolerance: float) -> Floats:
    """P^steps applied to ``start``, in its Lanczos basis: the cost stops growing with ``steps``.

    Every derivative of x^steps is positive on [0, 1]. So after k iterations the error is at most
    ‖start‖/|p_k(0)|, with p_k the Lanczos polynomial of L, however slow a mode is still unseen.
    """
    from scipy.linalg import eigh_tridiagonal

    norm = chain.norm(start)
    entries: list[tuple[float, float]] = []
    basis: list[Floats] = []
    log_error, pivot = math.log(norm), math.inf
    for vector, diagonal, off_diagonal in chain.lanczos(start):
        pivot = diagonal - (entries[-1][1] ** 2 / pivot if entries else 0)
        entries.append((diagonal, off_diagonal))
        if len(entries) * vector.nbytes <= _KEPT_BASIS_BYTES:
            basis.append(vector)
        # A pivot that is not positive means a gap lost in rounding; then only exactness will do.
        log_error += math.log(off_diagonal / pivot) if pivot > 0 else math.inf
        pivot = pivot or BREAKDOWN
        if log_error <= math.log(tolerance) or len(entries) > steps:
            break
        if len(entries) == _MAX_ITERATIONS:
            raise OutOfReach("the chain has too many slow modes for a phase this long")

    diagonals, off_diagonals = np.array(entries).T
    gaps, modes = eigh_tridiagonal(diagonals, off_diagonals[:-1])
    if steps * _EIGENVALUE_ERROR > 1e-6 and steps * (gaps[0] - _EIGENVALUE_ERROR) < 80:
        raise OutOfReach("the chain's gap is too small for floating point at this many steps")
    decay = np.exp(steps * np.log1p(-gaps.clip(0, 1 - 1e-16)))
    weights = norm * (modes * (modes[0] * decay)).sum(axis=1)
    vectors = basis if len(basis) == len(entries) else (v for v, _, _ in chain.lanczos(start))
    result = np.zeros_like(start)
    for weight, vector in zip(weights, vectors, strict=False):
        result += weight * vector
    return result
