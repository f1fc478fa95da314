"""The chain on rings and degree-4 lattices, for 256 replicas at once: one bit each.

A row of bits holds one site of every replica. Each replica draws its own site and its own
acceptance from its own bit of each random word, so replicas share nothing. A move decodes the site
bits into masks, reads each replica's site and neighbours in one pass, and flips in another.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import hot_kernel, raw, shifted
from boltzsweep.sampler.kernels.lanes import (
    LANES,
    WORDS,
    Planes,
    any_set,
    new_planes,
    splat,
)
from boltzsweep.sampler.kernels.replicas import Bytes, Cost, Replicas
from boltzsweep.sampler.kernels.streams import Stream, draw, resume, suspend
from boltzsweep.sampler.model import Ints, IsingModel
from boltzsweep.sampler.structure import Adjacency, common_strength, is_zero_field, ring_coupling

from .sliced_moves import (
    LOW,
    Chance,
    Counter,
    Masks,
    bernoulli,
    count_down,
    flip,
    pick_sites,
    read_lattice,
    read_ring,
    track,
)

# A move costs O(η), so beyond these sizes the counting kernel is always faster.
_MAX_RING, _MAX_LATTICE = 512, 256
# A move counts down only the lowest places. They borrow at most once in a round of moves.
_QUICK_PLACES = 3
_ROUND = 2**_QUICK_PLACES


@dataclass(frozen=True, eq=False)
class SlicedKernel:
    """Site i lies in row i + 1, between copies of the last site and the first."""

    strength: float
    bonds: Ints | None
    """For a lattice, the words at which the rows of each site's four neighbours start."""
    signs: Ints | None
    """−1 for each of those with a negative J, unless there is none."""

    @classmethod
    def for_model(cls, model: IsingModel, links: Adjacency) -> "SlicedKernel | None":
        strength = common_strength(model)
        if strength is None or not is_zero_field(model):
            return None
        if model.eta <= _MAX_RING and ring_coupling(model):
            return cls(strength, None, None)
        if model.eta <= _MAX_LATTICE and np.all(np.diff(links.start) == 4):
            padding = 0, 4 * (-model.eta % LOW)
            signs = np.pad(-(links.coupling < 0).astype(np.int64), padding)
            bonds = np.pad(WORDS * (links.neighbour + 1), padding)
            return cls(strength, bonds, signs if signs.any() else None)
        return None

    def cost(self, replicas: Replicas) -> Cost:
        eta, copies = replicas.eta, replicas.copies
        site = 0.7 if self.bonds is None else 1.75
        move = (25 if self.bonds is None else 90) + copies * (28 + eta * site)
        tries = 2 ** (eta - 1).bit_length() / eta
        return Cost(eta, tries * move * math.ceil(replicas.count / LANES) / replicas.count)

    def run(self, replicas: Replicas, left: Ints, stream: Stream) -> None:
        eta, count, apart = replicas.eta, replicas.count, replicas.apart
        rows = np.arange(-1, eta + -eta % LOW + 1) % eta
        copies = [replicas.spins & bit for bit in (1, 2)[: replicas.copies]]
        spins = _pack(np.stack(copies)[:, rows])
        counters = _pack(_places(left, int(left.max()) | _ROUND))
        distances = _pack(_places(left, 0) if apart is None else _places(apart, eta + 1))
        masks = Masks(new_planes(LOW + 2 * len(rows) // LOW), eta, len(rows) // LOW)
        chance = Chance.of(math.exp(-4 * replicas.beta * self.strength))
        most_apart = replicas.job(left).most_apart
        _run(
            spins,
            counters,
            distances,
            most_apart,
            self.bonds,
            self.signs,
            chance,
            masks,
            stream.state,
        )
        ends = _unpack(spins[:, :, 1 : eta + 1], count)
        if apart is None:
            replicas.spins[:], left[:] = ends[0], 0
        else:
            replicas.spins[:] = ends[0] + 2 * ends[1]
            left[:], apart[:] = (_number(_unpack(n, count)) for n in (counters, distances))


def _places(numbers: Ints, largest: int) -> Bytes:
    """Binary digits, a row for each place."""
    places = np.arange(largest.bit_length())
    return numbers[:, None].view(np.uint8).T[places // 8] & (1 << places % 8).astype("u1")[:, None]


def _number(places: Bytes) -> Ints:
    return (1 << np.arange(len(places))) @ places


def _pack(bits: NDArray[Any]) -> Planes:
    """From rows with a byte a replica, to the same rows of bits for each group of replicas."""
    *shape, count = bits.shape
    groups = math.ceil(count / LANES)
    packed = np.zeros((*shape, groups * LANES // 8), np.uint8)
    packed[..., : math.ceil(count / 8)] = np.packbits(bits, axis=-1, bitorder="little")
    planes = new_planes(groups * math.prod(shape)).reshape(groups, *shape, WORDS)
    planes[:] = _groups_first(packed.view(np.uint64).reshape(*shape, groups, WORDS))
    return planes


def _groups_first(planes: Planes) -> Planes:
    return planes.transpose(-2, *range(planes.ndim - 2), -1)


def _unpack(planes: Planes, count: int) -> Bytes:
    packed = np.concatenate(planes, axis=-1).view(np.uint8)
    return np.unpackbits(packed, axis=-1, count=count, bitorder="little")


@hot_kernel
def _run(
    spins: Planes,
    counters: Planes,
    distances: Planes,
    most_apart: int,
    bonds: Ints | None,
    signs: Ints | None,
    chance: Chance,
    masks: Masks,
    state: Planes,
) -> None:
    generator, chance, masks = resume(raw(state)), raw(chance), raw(masks)
    groups, copies, rows, _ = spins.shape
    places, distance_places = counters.shape[1], distances.shape[1]
    for group in range(groups):
        quick = Counter(shifted(raw(counters), WORDS * places * group), _QUICK_PLACES)
        slow = Counter(shifted(quick.planes, WORDS * _QUICK_PLACES), places - _QUICK_PLACES)
        distance = Counter(
            shifted(raw(distances), WORDS * distance_places * group), distance_places
        )
        (few, owed), apart = count_down(quick, splat(0)), splat(-1)
        while True:
            many, owed = count_down(slow, owed)[0], splat(0)
            if not any_set(apart & (few | many)):
                break
            for _ in range(_ROUND):
                valid, generator = pick_sites(masks, generator)
                once, generator = bernoulli(chance, generator)
                moved = valid & apart & (few | many)
                value = changed = differed = splat(0)
                if bonds is not None:
                    again, generator = bernoulli(chance, generator)
                if copies == 2:
                    value, generator = draw(generator)
                for copy in range(copies):
                    own = shifted(raw(spins), WORDS * rows * (copies * group + copy))
                    if bonds is None:
                        spin, accepted = read_ring(own, masks, once)
                    else:
                        spin, accepted = read_lattice(
                            own, raw(bonds), raw(signs), masks, once, once & again
                        )
                    flips = moved & accepted & (spin ^ value if copies == 2 else moved)
                    flip(own, masks, flips)
                    changed, differed = changed ^ flips, differed ^ spin
                if copies == 2:
                    apart = track(distance, changed, differed, own, masks.eta, most_apart)
                few, borrowed = count_down(quick, moved)
                owed = owed | borrowed
    suspend(raw(state), generator)
