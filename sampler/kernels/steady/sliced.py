"""The chain on rings and degree-4 lattices, for hundreds of replicas at once: one bit each.

A row of bits holds one site of every replica. Each replica draws its own site and its own
acceptance from its own bit of each random word, so replicas share nothing. A move decodes the site
bits into masks, reads each replica's site and neighbours in one pass, and flips in another.

Where flips are rare, that second pass is made only once in a period of moves. A lane that has a
flip to write is held until then, and its steps do not count. On a ring a lane also sits out the
rest of a round once it has needed the round's one tie-break.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import hot_kernel, raw, shifted
from boltzsweep.sampler.kernels.lanes import LANES, WORDS, Planes, any_set, store
from boltzsweep.sampler.kernels.replicas import Bytes, Cost, Replicas
from boltzsweep.sampler.kernels.streams import Stream, draw
from boltzsweep.sampler.model import Ints, IsingModel
from boltzsweep.sampler.structure import Adjacency, common_strength, is_zero_field, ring_coupling

from .sliced_draws import (
    LOW,
    WIDTH,
    Chance,
    Sites,
    bernoulli,
    load,
    new_planes,
    pick_sites,
    short_bernoulli,
    splat,
    tie_breaks,
)
from .sliced_moves import Counter, count_down, flip, move_on_ring, read_lattice, read_ring, track

# A move costs O(η), so beyond these sizes the counting kernel is always faster.
_MAX_RING, _MAX_LATTICE = 512, 256
# Nanoseconds for a move, and to read and to write each site: of lone replicas, then of pairs.
_RING_COSTS = (53, 0.6, 0.3), (65, 1.0, 1.2)
_LATTICE_COSTS = (85, 2.5, 0.5), (145, 4.8, 1.2)
# A move counts down only the lowest places. They borrow at most once in a round of moves.
_QUICK_PLACES = 3
_ROUND = 2**_QUICK_PLACES
_PERIODS = (1, 2, 4, _ROUND)
_COPY_BITS = np.array([1, 2], np.uint8)[:, None, None]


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
        # The choice must not depend on the processor, so it supposes the wider vectors.
        eta, moves = replicas.eta, math.ceil(replicas.count / LANES) / replicas.count
        return Cost(eta, self._best_period(replicas)[0] * moves / Sites.of(eta).hit_rate)

    def _best_period(self, replicas: Replicas) -> tuple[float, int]:
        """The least cost of a move that counts, and the moves between writes that give it.

        Any period is exact. A ring's is judged from its rate of flips in equilibrium.
        """
        ring = self.bonds is None
        move, read, write = (_RING_COSTS if ring else _LATTICE_COSTS)[replicas.copies - 1]
        quiet = math.tanh(replicas.beta * self.strength) if ring else 0

        def cost(period: int) -> float:
            counted = sum(quiet**turn for turn in range(period))
            return (period * (move + read * replicas.eta) + write * replicas.eta) / counted

        return min((cost(period), period) for period in _PERIODS)

    def run(self, replicas: Replicas, left: Ints, stream: Stream) -> None:
        eta, count, apart = replicas.eta, replicas.count, replicas.apart
        rows = np.arange(-1, eta + -eta % LOW + 1) % eta
        spins = _pack(replicas.spins[rows] & _COPY_BITS[: replicas.copies])
        counters = _pack(_places(left, int(left.max()) | _ROUND))
        # Lone replicas read no distances.
        distances = counters if apart is None else _pack(_places(apart, eta + 1))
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
            self._best_period(replicas)[1],
            *sites.scratch(),
            new_planes(2),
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
    """A state for each word. As many are drawn whatever the width of a vector."""
    states = stream.bits.random_raw(4 * WORDS * math.ceil(count / LANES))
    return states.reshape(-1, WIDTH, 4).transpose(0, 2, 1).copy()


def _pack(bits: NDArray[Any]) -> Planes:
    """From rows with a byte a replica, to the same rows of bits for each group of replicas."""
    *shape, count = bits.shape
    groups = math.ceil(count / (64 * WIDTH))
    packed = np.zeros((*shape, groups * 8 * WIDTH), np.uint8)
    packed[..., : math.ceil(count / 8)] = np.packbits(bits, axis=-1, bitorder="little")
    planes = new_planes(groups, *shape)
    planes[:] = _groups_first(packed.view(np.uint64).reshape(*shape, groups, WIDTH))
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
    period: int,
    digits: Planes,
    masks: Planes,
    unwritten: Planes,
    generators: Planes,
) -> None:
    chance, digits, masks, unwritten = raw(chance), raw(digits), raw(masks), raw(unwritten)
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
            held, unspent = splat(0), splat(-1)
            if bonds is None:
                breaks, generator = tie_breaks(chance, generator)
            for turn in range(_ROUND):
                valid, generator = pick_sites(sites, digits, masks, held, generator)
                moved = valid & unspent & apart & (few | many)
                if bonds is None:
                    once, spent, generator = short_bernoulli(chance, breaks, generator)
                    unspent = unspent & ~(spent & moved)
                else:
                    once, generator = bernoulli(chance, 0, generator)
                    again, generator = bernoulli(chance, 0, generator)
                few, borrowed = count_down(quick, moved)
                owed = owed | borrowed
                # One pass has fewer loads and more logic, which pays with AVX-512's three inputs.
                if bonds is None and copies == 1 and period == 1 and WIDTH == 8:
                    move_on_ring(first, sites, masks, moved, once)
                    continue
                value = changed = differed = splat(0)
                if copies == 2:
                    value, generator = draw(generator)
                writes = not (turn + 1) & (period - 1)
                for copy in range(copies):
                    own = shifted(first, WIDTH * rows * copy)
                    if bonds is None:
                        spin, accepted = read_ring(own, sites, masks, once)
                    else:
                        spin, accepted = read_lattice(
                            own, raw(bonds), raw(signs), sites, masks, once, once & again
                        )
                    flips = moved & accepted & (spin ^ value if copies == 2 else moved)
                    changed, differed = changed ^ flips, differed ^ spin
                    held, flips = held | flips, flips | load(unwritten, copy)
                    if writes:
                        flip(own, sites, masks, flips)
                        held = flips = splat(0)
                    store(unwritten, copy, flips)
                if copies == 2:
                    apart = track(distance, changed, differed, own, sites.eta, most_apart)
