"""Enumerated state spaces: all 2^η states, or the ring's orbits under rotation and reflection."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import inlined, kernel
from boltzsweep.sampler.model import Floats, Ints, IsingModel
from boltzsweep.sampler.structure import is_zero_field, ring_coupling

from .equilibrium import all_energies

Neighbours = NDArray[np.uint32]

_VECTORS_HELD = 17
_BUCKET_SHIFT = 6


class StateSpace(NamedTuple):
    """Classes of states that a run cannot tell apart. The last class is all spins up."""

    neighbours: Neighbours
    """The class reached by flipping each spin of a class's representative."""
    sizes: Floats
    energies: Floats
    opposites: Neighbours | None
    """In zero field, the class with every spin reversed: a symmetry of the chain."""


def class_count(eta: int, is_ring: bool) -> float:
    """About how many classes there are."""
    states = math.ldexp(1, min(eta, 1000))
    return states / (2 * eta) + math.sqrt(states) if is_ring else states


def bytes_needed(eta: int, is_ring: bool) -> float:
    """About the memory that evolving a law over the classes takes."""
    return class_count(eta, is_ring) * (4 * eta + 8 * _VECTORS_HELD)


@lru_cache(maxsize=1)
def all_states(model: IsingModel) -> StateSpace:
    states = np.arange(1 << model.eta, dtype=np.uint32)
    flips = (1 << np.arange(model.eta)).astype(np.uint32)
    opposites = states[::-1] if is_zero_field(model) else None
    return StateSpace(states[:, None] ^ flips, np.ones(len(states)), all_energies(model), opposites)


@lru_cache(maxsize=1)
def reduced_states(model: IsingModel) -> StateSpace:
    """The smallest space on which a run from all spins up can be followed."""
    coupling, eta = ring_coupling(model), model.eta
    if not coupling:
        return all_states(model)
    least, sizes = _orbits(eta, int(class_count(eta, True) + 2 ** (eta / 2 + 1)))
    walls = np.bitwise_count(least ^ (least >> 1 | (least & 1) << (eta - 1)))
    buckets = np.searchsorted(least, np.arange((1 << eta >> _BUCKET_SHIFT) + 2) << _BUCKET_SHIFT)
    neighbours = _orbit_neighbours(eta, least, buckets.astype(np.uint32))
    opposites = np.searchsorted(least, _least_opposites(eta, least)).astype(np.uint32)
    return StateSpace(neighbours, sizes, coupling * (2.0 * walls - eta), opposites)


@inlined
def _rotated(state: int, eta: int) -> int:
    return state >> 1 | (state & 1) << (eta - 1)


@inlined
def _reflected(state: int, eta: int) -> int:
    image = 0
    for site in range(eta):
        image = image << 1 | (state >> site) & 1
    return image


@inlined
def _copies_if_least(state: int, image: int, eta: int) -> int:
    """How many rotations of ``image`` equal ``state``; −1 if one of them is smaller."""
    copies = 0
    for _ in range(eta):
        image = _rotated(image, eta)
        if image < state:
            return -1
        copies += image == state
    return copies


@kernel
def _orbits(eta: int, capacity: int) -> tuple[Ints, Floats]:
    """The least state of each orbit, in order, and the orbit's size."""
    least, sizes = np.zeros(capacity, np.int64), np.ones(capacity)
    count = 1
    # Apart from all down and all up, a least state ends in an up spin and starts with a down one.
    for state in range(1, 1 << (eta - 1), 2):
        turns = _copies_if_least(state, state, eta)
        if turns < 0:
            continue
        mirrors = _copies_if_least(state, _reflected(state, eta), eta)
        if mirrors >= 0:
            least[count], sizes[count] = state, 2 * eta / (turns + mirrors)
            count += 1
    least[count] = (1 << eta) - 1
    return least[: count + 1], sizes[: count + 1]


@kernel
def _least_opposites(eta: int, least: Ints) -> Ints:
    out = least ^ ((1 << eta) - 1)
    for row in range(len(out)):
        plain, mirrored = out[row], _reflected(out[row], eta)
        for _ in range(eta):
            plain, mirrored = _rotated(plain, eta), _rotated(mirrored, eta)
            out[row] = min(out[row], plain, mirrored)
    return out


@kernel
def _orbit_neighbours(eta: int, least: Ints, buckets: Neighbours) -> Neighbours:
    neighbours = np.empty((len(least), eta), np.uint32)
    # All η flips of a state turn together, in a width that vectorises without a remainder.
    width = -(-eta // 32) * 32
    plain, mirrored, best = np.zeros((3, width), np.int64)
    for row, state in enumerate(least):
        image = _reflected(state, eta)
        for site in range(eta):
            plain[site] = best[site] = state ^ (1 << site)
            mirrored[site] = image ^ (1 << (eta - 1 - site))
        for _ in range(eta):
            for site in range(width):
                turned, turned_image = _rotated(plain[site], eta), _rotated(mirrored[site], eta)
                plain[site], mirrored[site] = turned, turned_image
                best[site] = min(best[site], turned, turned_image)
        for site in range(eta):
            neighbours[row, site] = buckets[best[site] >> _BUCKET_SHIFT]
        for site in range(eta):
            while least[neighbours[row, site]] != best[site]:
                neighbours[row, site] += 1
    return neighbours
