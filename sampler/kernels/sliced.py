"""The chain on rings and degree-4 lattices, for 256 replicas at once: one bit each.

A row of bits holds one site of every replica. Each replica draws its own site and its own
acceptance from its own bit of each random word, so replicas share nothing. A move decodes the site
bits into masks, reads each replica's site and neighbours in one pass, and flips in another.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import hot_kernel, inlined, raw
from boltzsweep.sampler.model import Ints, IsingModel
from boltzsweep.sampler.structure import Adjacency, common_strength, is_zero_field, ring_coupling

from .lanes import LANES, WORDS, Lanes, Planes, any_set, from_row, load, new_planes, splat, store
from .replicas import Bytes, Cost, Replicas
from .streams import State, Stream, draw, resume, suspend

# A move costs O(η), so beyond these sizes the counting kernel is always faster.
_MAX_RING, _MAX_LATTICE = 512, 256
_LOW = 8
# Digits of the acceptance probability compared between tests for lanes still undecided.
_DIGITS_AT_ONCE = 6
_DIGITS = 66


class _Counter(NamedTuple):
    """A number for each lane, with a row for each binary place."""

    planes: Planes
    places: int


class _Masks(NamedTuple):
    planes: Planes
    """Site i's mask is low[i % 8] & high[i // 8]. The eight low ones come first."""
    eta: int
    octets: int
    """How many high masks have sites."""


class _Chance(NamedTuple):
    digits: Ints
    """After the binary point, as 0 or −1."""
    length: int
    """0 for certainty, which needs no draw."""


@dataclass(frozen=True, eq=False)
class SlicedKernel:
    """Site i lies in row i + 1, between copies of the last site and the first."""

    strength: float
    bonds: Ints | None
    """For a lattice, the rows of each site's four neighbours, then −1 for each negative J."""

    @classmethod
    def for_model(cls, model: IsingModel, links: Adjacency) -> "SlicedKernel | None":
        strength = common_strength(model)
        if strength is None or not is_zero_field(model):
            return None
        if model.eta <= _MAX_RING and ring_coupling(model):
            return cls(strength, None)
        if model.eta <= _MAX_LATTICE and np.all(np.diff(links.start) == 4):
            signs = -(links.coupling < 0).astype(np.int64)
            bonds = np.hstack([links.neighbour.reshape(-1, 4) + 1, signs.reshape(-1, 4)])
            return cls(strength, np.pad(bonds, ((0, -model.eta % _LOW), (0, 0))))
        return None

    def cost(self, replicas: Replicas) -> Cost:
        eta, copies = replicas.eta, replicas.copies
        move = 35 + 15 * copies + eta * copies * (0.6 if self.bonds is None else 2.0)
        tries = 2 ** (eta - 1).bit_length() / eta
        return Cost(eta, tries * move * math.ceil(replicas.count / LANES) / replicas.count)

    def run(self, replicas: Replicas, left: Ints, stream: Stream) -> None:
        eta, count, apart = replicas.eta, replicas.count, replicas.apart
        rows = np.arange(-1, eta + -eta % _LOW + 1) % eta
        copies = [replicas.spins & bit for bit in (1, 2)[: replicas.copies]]
        spins = _pack(np.stack(copies)[:, rows])
        counters = _pack(_places(left, int(left.max())))
        distances = _pack(_places(left, 0) if apart is None else _places(apart, eta + 1))
        masks = _Masks(new_planes(_LOW + 2 * len(rows) // _LOW), eta, len(rows) // _LOW)
        chance = _chance(math.exp(-4 * replicas.beta * self.strength))
        most_apart = replicas.job(left).most_apart
        _run(spins, counters, distances, most_apart, self.bonds, chance, masks, stream.state)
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


def _chance(probability: float) -> _Chance:
    digits = -(np.ldexp(probability, np.arange(1, _DIGITS + 1)) % 2).astype(np.int64)
    return _Chance(digits, _DIGITS if probability < 1 else 0)


@inlined
def _bernoulli(chance: _Chance, generator: State) -> tuple[Lanes, State]:
    """Lanes whose uniform lies below the probability, drawing its digits only while they tie."""
    below, tied = splat(0 if chance.length else -1), splat(-1)
    for first in range(0, chance.length, _DIGITS_AT_ONCE):
        for offset in range(_DIGITS_AT_ONCE):
            bits, generator = draw(generator)
            digit = splat(chance.digits[first + offset])
            below = below | (tied & digit & ~bits)
            tied = tied & ~(bits ^ digit)
        if first and not any_set(tied):
            break
    return below, generator


@inlined
def _pick_sites(masks: _Masks, generator: State) -> tuple[Lanes, State]:
    """Fill the masks from random bits, and tell the lanes whose number is that of a site."""
    # The digits arrive from the lowest up, so each one that differs overrules those before it.
    planes, valid, place, first, filled = masks.planes, splat(-1), 1, 0, 1
    store(planes, 0, valid)
    store(planes, _LOW, valid)
    while place < masks.eta:
        if place == _LOW:
            first, filled = _LOW, 1
        bits, generator = draw(generator)
        for index in range(first, first + filled):
            mask = load(planes, index)
            store(planes, index, mask & ~bits)
            store(planes, index + filled, mask & bits)
        valid = (valid | ~bits) if (masks.eta - 1) & place else (valid & ~bits)
        filled, place = 2 * filled, 2 * place
    return valid, generator


@inlined
def _count_down(counter: _Counter, moved: Lanes) -> Lanes:
    """Subtract one in the lanes that moved; return the lanes that have moves left."""
    borrow, left = moved, splat(0)
    for place in range(counter.places):
        digit = load(counter.planes, place) ^ borrow
        store(counter.planes, place, digit)
        borrow, left = borrow & digit, left | digit
    return left


@inlined
def _read_ring(spins: Planes, masks: _Masks, once: Lanes) -> tuple[Lanes, Lanes]:
    """Each lane's spin, and whether it may flip: beside a wall, or else where ``once`` is set.

    The pass picks out the lane's eight sites and the two beside them, which fit in registers.
    """
    a = b = c = d = e = f = g = h = i = j = splat(0)
    for octet in range(masks.octets):
        high, at = load(masks.planes, _LOW + octet), _LOW * octet
        a, b = a | high & load(spins, at), b | high & load(spins, at + 1)
        c, d = c | high & load(spins, at + 2), d | high & load(spins, at + 3)
        e, f = e | high & load(spins, at + 4), f | high & load(spins, at + 5)
        g, h = g | high & load(spins, at + 6), h | high & load(spins, at + 7)
        i, j = i | high & load(spins, at + 8), j | high & load(spins, at + 9)
    window, spin, accepted = (a, b, c, d, e, f, g, h, i, j), splat(0), once
    for offset in range(_LOW):
        low, own = load(masks.planes, offset), window[offset + 1]
        spin = spin | low & own
        accepted = accepted | low & (window[offset] ^ own | own ^ window[offset + 2])
    return spin, accepted


@inlined
def _read_lattice(
    spins: Planes, bonds: Ints, masks: _Masks, once: Lanes, twice: Lanes
) -> tuple[Lanes, Lanes]:
    """A flip with one broken bond rises by 4|J| and needs ``once``; with none, ``twice``."""
    spin = a = b = c = d = splat(0)
    for octet in range(masks.octets):
        high = load(masks.planes, _LOW + octet)
        for offset in range(_LOW):
            site, mask = _LOW * octet + offset, high & load(masks.planes, offset)
            spin = spin | mask & load(spins, site + 1)
            a = a | mask & (load(spins, bonds[8 * site]) ^ bonds[8 * site + 4])
            b = b | mask & (load(spins, bonds[8 * site + 1]) ^ bonds[8 * site + 5])
            c = c | mask & (load(spins, bonds[8 * site + 2]) ^ bonds[8 * site + 6])
            d = d | mask & (load(spins, bonds[8 * site + 3]) ^ bonds[8 * site + 7])
    a, b, c, d = a ^ spin, b ^ spin, c ^ spin, d ^ spin
    return spin, a & b | c & d | (a | b) & (c | d) | once & (a | b | c | d) | twice


@inlined
def _flip(spins: Planes, masks: _Masks, flips: Lanes) -> None:
    # A tuple, so that the unrolled loop keeps them in registers.
    planes = masks.planes
    first = (load(planes, 0), load(planes, 1), load(planes, 2), load(planes, 3))
    low = first + (load(planes, 4), load(planes, 5), load(planes, 6), load(planes, 7))  # noqa: RUF005
    for octet in range(masks.octets):
        high = flips & load(masks.planes, _LOW + octet)
        for offset in range(_LOW):
            row = _LOW * octet + offset + 1
            store(spins, row, load(spins, row) ^ high & low[offset])
    store(spins, 0, load(spins, masks.eta))
    store(spins, masks.eta + 1, load(spins, 1))


@inlined
def _track(
    distance: _Counter, changed: Lanes, closer: Lanes, partner: Planes, eta: int, most_apart: int
) -> Lanes:
    """Move the changed distances by one, negate partners too far apart, and tell who is apart."""
    carry, apart, too_far = changed, splat(0), changed
    for place in range(distance.places):
        before = load(distance.planes, place)
        digit, carry = before ^ carry, carry & (before ^ closer)
        store(distance.planes, place, digit)
        apart, too_far = apart | digit, too_far & (digit ^ (most_apart + 1 >> place & 1) - 1)
    if any_set(too_far):
        differences = (most_apart + 1) ^ (eta - most_apart - 1)
        for place in range(distance.places):
            store(
                distance.planes,
                place,
                load(distance.planes, place) ^ too_far & -(differences >> place & 1),
            )
        for row in range(eta + 2):
            store(partner, row, load(partner, row) ^ too_far)
    return apart


@hot_kernel
def _run(
    spins: Planes,
    counters: Planes,
    distances: Planes,
    most_apart: int,
    bonds: Ints | None,
    chance: _Chance,
    masks: _Masks,
    state: Planes,
) -> None:
    generator, chance, masks = resume(raw(state)), raw(chance), raw(masks)
    groups, copies, rows, _ = spins.shape
    places, distance_places = counters.shape[1], distances.shape[1]
    for group in range(groups):
        counter = _Counter(from_row(raw(counters), places * group), places)
        distance = _Counter(from_row(raw(distances), distance_places * group), distance_places)
        active, apart = _count_down(counter, splat(0)), splat(-1)
        while any_set(active):
            valid, generator = _pick_sites(masks, generator)
            once, generator = _bernoulli(chance, generator)
            moved = valid & active
            value = changed = differed = splat(0)
            if bonds is not None:
                again, generator = _bernoulli(chance, generator)
            if copies == 2:
                value, generator = draw(generator)
            for copy in range(copies):
                own = from_row(raw(spins), rows * (copies * group + copy))
                if bonds is None:
                    spin, accepted = _read_ring(own, masks, once)
                else:
                    spin, accepted = _read_lattice(own, raw(bonds), masks, once, once & again)
                flips = moved & accepted & (spin ^ value if copies == 2 else moved)
                _flip(own, masks, flips)
                changed, differed = changed ^ flips, differed ^ spin
            if copies == 2:
                apart = _track(distance, changed, differed, own, masks.eta, most_apart)
            active = apart & _count_down(counter, moved)
    suspend(raw(state), generator)
