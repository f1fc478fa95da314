"""The chain on rings and degree-4 lattices, for hundreds of replicas at once: one bit each.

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
from boltzsweep.sampler.kernels.lanes import LANES, WORDS, Planes, any_set
from boltzsweep.sampler.kernels.replicas import Bytes, Cost, Replicas
from boltzsweep.sampler.kernels.streams import Stream, draw
from boltzsweep.sampler.model import Ints, IsingModel
from boltzsweep.sampler.structure import Adjacency, common_strength, is_zero_field, ring_coupling

from .sliced_draws import LOW, WIDTH, Chance, Sites, bernoulli, load, new_planes, pick_sites, splat
from .sliced_moves import Counter, count_down, flip, move_on_ring, read_lattice, read_ring, track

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
            bonds = np.pad(WIDTH * (links.neighbour + 1), padding)
            return cls(strength, bonds, signs if signs.any() else None)
        return None

    def cost(self, replicas: Replicas) -> Cost:
        eta, copies = replicas.eta, replicas.copies
        site = 0.7 if self.bonds is None else 1.75
        move = (25 if self.bonds is None else 90) + copies * (28 + eta * site)
        vectors = math.ceil(replicas.count / 256) / Sites.of(eta).hit_rate
        return Cost(eta, move * vectors / replicas.count)

    def run(self, replicas: Replicas, left: Ints, stream: Stream) -> None:
        eta, count, apart = replicas.eta, replicas.count, replicas.apart
        rows = np.arange(-1, eta + -eta % LOW + 1) % eta
        copies = [replicas.spins & bit for bit in (1, 2)[: replicas.copies]]
        spins = _pack(np.stack(copies)[:, rows])
        counters = _pack(_places(left, int(left.max()) | _ROUND))
        distances = _pack(_places(left, 0) if apart is None else _places(apart, eta + 1))
        sites = Sites.of(eta)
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
            sites,
            new_planes(sites.mask_rows),
            _generators(count, stream),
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


def _generators(count: int, stream: Stream) -> Planes:
    words = math.ceil(count / LANES) * WORDS
    return _grouped(np.frombuffer(stream.numpy.bytes(32 * words), np.uint8).reshape(4, -1))


def _pack(bits: NDArray[Any]) -> Planes:
    return _grouped(np.packbits(bits, axis=-1, bitorder="little"))


def _grouped(rows: Bytes) -> Planes:
    """Cut rows of packed bits into vectors, with all rows of the first vector first."""
    *shape, length = rows.shape
    groups = math.ceil(length / (8 * WIDTH))
    filled = np.zeros((*shape, groups * 8 * WIDTH), np.uint8)
    filled[..., :length] = rows
    planes = new_planes(groups, *shape)
    planes[:] = _groups_first(filled.view(np.uint64).reshape(*shape, groups, WIDTH))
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
    sites: Sites,
    masks: Planes,
    generators: Planes,
) -> None:
    chance, masks = raw(chance), raw(masks)
    groups, copies, rows, _ = spins.shape
    places, distance_places = counters.shape[1], distances.shape[1]
    for group in range(groups):
        seeds = shifted(raw(generators), WIDTH * 4 * group)
        generator = load(seeds, 0), load(seeds, 1), load(seeds, 2), load(seeds, 3)
        quick = Counter(shifted(raw(counters), WIDTH * places * group), _QUICK_PLACES)
        slow = Counter(shifted(quick.planes, WIDTH * _QUICK_PLACES), places - _QUICK_PLACES)
        distance = Counter(
            shifted(raw(distances), WIDTH * distance_places * group), distance_places
        )
        first = shifted(raw(spins), WIDTH * rows * copies * group)
        (few, owed), apart = count_down(quick, splat(0)), splat(-1)
        while True:
            many, owed = count_down(slow, owed)[0], splat(0)
            if not any_set(apart & (few | many)):
                break
            for _ in range(_ROUND):
                valid, generator = pick_sites(sites, masks, generator)
                once, generator = bernoulli(chance, generator)
                moved = valid & apart & (few | many)
                few, borrowed = count_down(quick, moved)
                owed = owed | borrowed
                # One pass has fewer loads and more logic, which pays with AVX-512's three inputs.
                if bonds is None and copies == 1 and WIDTH == 8:
                    move_on_ring(first, sites, masks, moved, once)
                    continue
                value = changed = differed = splat(0)
                if bonds is not None:
                    again, generator = bernoulli(chance, generator)
                if copies == 2:
                    value, generator = draw(generator)
                for copy in range(copies):
                    own = shifted(first, WIDTH * rows * copy)
                    if bonds is None:
                        spin, accepted = read_ring(own, sites, masks, once)
                    else:
                        spin, accepted = read_lattice(
                            own, raw(bonds), raw(signs), sites, masks, once, once & again
                        )
                    flips = moved & accepted & (spin ^ value if copies == 2 else moved)
                    flip(own, sites, masks, flips)
                    changed, differed = changed ^ flips, differed ^ spin
                if copies == 2:
                    apart = track(distance, changed, differed, own, sites.eta, most_apart)
