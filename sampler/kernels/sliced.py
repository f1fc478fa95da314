"""The chain on rings and degree-4 lattices, for 512 replicas at once: one bit each.

A row of bits holds one site of every replica. Each replica draws its own site and its own
acceptance from its own bit of each random word, so replicas share nothing. A move decodes the site
bits into one mask a site and passes over all sites, flipping under the mask.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import hot_kernel, inlined
from boltzsweep.sampler.model import Ints, IsingModel
from boltzsweep.sampler.observables import Up
from boltzsweep.sampler.structure import Adjacency, common_strength, is_zero_field, ring_coupling

from .lanes import Lanes, Planes, any_set, load, new_planes, splat, store
from .replicas import Cost, Replicas
from .streams import State, Stream, draw, resume, suspend

# A move costs O(η), so beyond this size the counting kernel is always faster.
_MAX_SPINS = 256
# Site i's mask is low[i % 8] & high[i // 8]; the masks array holds low, then high.
_LOW = 8
# Digits of the acceptance probability compared between tests for lanes still undecided.
_DIGITS_AT_ONCE = 6
_DIGITS = 66

Offers = tuple[Lanes, Lanes]
"""The lanes that would flip their site if it is up, and those that would if it is down."""


@dataclass(frozen=True, eq=False)
class SlicedKernel:
    strength: float
    bonds: Ints
    """For a lattice, each site's four neighbours, then −1 for each negative J. A ring has none."""

    @classmethod
    def for_model(cls, model: IsingModel, links: Adjacency) -> "SlicedKernel | None":
        strength = common_strength(model)
        if strength is None or not is_zero_field(model) or model.eta > _MAX_SPINS:
            return None
        if ring_coupling(model):
            return cls(strength, np.empty((0, 8), np.int64))
        if np.all(np.diff(links.start) == 4):
            signs = -(links.coupling < 0).astype(np.int64)
            bonds = np.hstack([links.neighbour.reshape(-1, 4), signs.reshape(-1, 4)])
            return cls(strength, np.pad(bonds, ((0, -model.eta % _LOW), (0, 0))))
        return None

    def cost(self, replicas: Replicas) -> Cost:
        eta = replicas.eta
        passes = eta * replicas.copies * (4.0 if len(self.bonds) else 1.4)
        tries = 2 ** (eta - 1).bit_length() / eta
        return Cost(eta, tries * (100 + passes) / replicas.count)

    def run(self, replicas: Replicas, left: Ints, stream: Stream) -> None:
        """Pairs run on until all have met, so ``left`` does not tell when each did."""
        spins, eta = replicas.spins, replicas.eta
        places = np.arange(int(left.max()).bit_length())[:, None]
        counter = _pack(((left >> places) & 1).astype(np.uint8))
        # Rows past the last site are scratch, so that passes can go in whole groups of eight.
        planes = [_pack(spins & bit, spare=-eta % _LOW + 1) for bit in (1, 2)[: replicas.copies]]
        masks = new_planes(_LOW + max(1, (1 << (eta - 1).bit_length()) // _LOW))
        digits = _binary_digits(math.exp(-4 * replicas.beta * self.strength))
        run = _advance if replicas.apart is None else _couple
        run(*planes, eta, self.bonds, digits, counter, masks, stream.state)
        spins[:] = _unpack(planes[0][:eta], replicas.count)
        if replicas.apart is None:
            left[:] = 0
            return
        partner = _unpack(planes[1][:eta], replicas.count)
        replicas.apart[:] = (spins ^ partner).sum(axis=0, dtype=np.uint16)
        spins += 2 * partner
        left[:] = (_unpack(counter, replicas.count) << places).sum(axis=0)


def _pack(bits: NDArray[Any], spare: int = 0) -> Planes:
    planes = new_planes(len(bits) + spare)
    packed = np.packbits(bits, axis=1, bitorder="little")
    planes.view(np.uint8)[: len(bits), : packed.shape[1]] = packed
    return planes


def _unpack(planes: Planes, replicas: int) -> Up:
    return np.unpackbits(planes.view(np.uint8), axis=1, count=replicas, bitorder="little")


def _binary_digits(probability: float) -> Ints:
    """The digits after the binary point, as 0 or −1. Certainty has none: it needs no draw."""
    if probability == 1:
        return np.empty(0, np.int64)
    return -(np.ldexp(probability, np.arange(1, _DIGITS + 1)) % 2).astype(np.int64)


@inlined
def _bernoulli(digits: Ints, generator: State) -> tuple[Lanes, State]:
    """Lanes whose uniform lies below the probability, drawing its digits only while they tie."""
    below, tied = splat(0 if digits.size else -1), splat(-1)
    for first in range(0, digits.size, _DIGITS_AT_ONCE):
        for offset in range(_DIGITS_AT_ONCE):
            bits, generator = draw(generator)
            digit = splat(digits[np.uint64(first + offset)])
            below = below | (tied & digit & ~bits)
            tied = tied & ~(bits ^ digit)
        if first and not any_set(tied):
            break
    return below, generator


@inlined
def _pick_sites(eta: int, active: Lanes, masks: Planes, generator: State) -> tuple[Lanes, State]:
    """Fill the masks from random bits. Lanes that drew a number past the last site sit out."""
    # The digits arrive from the lowest up, so each one that differs overrules those before it.
    valid, place = splat(-1), 1
    for offset, size, seed in ((0, _LOW, splat(-1)), (_LOW, len(masks) - _LOW, active)):
        store(masks, offset, seed)
        filled = 1
        while filled < size and place < eta:
            bits, generator = draw(generator)
            for index in range(offset, offset + filled):
                mask = load(masks, index)
                store(masks, index, mask & ~bits)
                store(masks, index + filled, mask & bits)
            valid = (valid | ~bits) if (eta - 1) & place else (valid & ~bits)
            filled, place = 2 * filled, 2 * place
    return valid & active, generator


@inlined
def _count_down(counter: Planes, moved: Lanes) -> Lanes:
    """Subtract one in the lanes that moved; return the lanes that have moves left."""
    borrow, left = moved, splat(0)
    for place in range(len(counter)):
        digit = load(counter, place) ^ borrow
        store(counter, place, digit)
        borrow, left = borrow & digit, left | digit
    return left


@inlined
def _low_masks(masks: Planes) -> tuple[Lanes, ...]:
    """As a tuple, so that an unrolled loop keeps them in registers."""
    first = (load(masks, 0), load(masks, 1), load(masks, 2), load(masks, 3))
    return first + (load(masks, 4), load(masks, 5), load(masks, 6), load(masks, 7))  # noqa: RUF005


@inlined
def _ring_move(spins: Planes, eta: int, masks: Planes, once: Lanes) -> None:
    """A flip is accepted if it has a wall on either side, and otherwise where ``once`` is set.

    A lane changes one site at most, so one pass can read walls and flip as it goes.
    """
    low, left, spin = _low_masks(masks), load(spins, eta - 1), load(spins, 0)
    store(spins, eta, spin)
    for group in range(len(spins) // _LOW):
        high = load(masks, _LOW + group)
        for offset in range(_LOW):
            right = load(spins, _LOW * group + offset + 1)
            accepted = low[offset] & ((left ^ spin) | (spin ^ right) | once)
            store(spins, _LOW * group + offset, spin ^ (high & accepted))
            left, spin = spin, right


@inlined
def _ring_offer(spins: Planes, eta: int, masks: Planes, value: Lanes, once: Lanes) -> None:
    """A site takes the offered value if a neighbour has it, and otherwise where ``once`` is set.

    Each copy of a pair has a pass of its own: both at once overflow AVX2's sixteen registers.
    """
    low = _low_masks(masks)
    store(spins, eta, load(spins, 0))
    left_differs, differs = load(spins, eta - 1) ^ value, load(spins, 0) ^ value
    for group in range(len(spins) // _LOW):
        high = load(masks, _LOW + group)
        for offset in range(_LOW):
            right_differs = load(spins, _LOW * group + offset + 1) ^ value
            takes = high & low[offset] & (once | ~(left_differs & right_differs))
            store(spins, _LOW * group + offset, value ^ (differs & ~takes))
            left_differs, differs = differs, right_differs


@inlined
def _lattice_move(
    spins: Planes, bonds: Ints, masks: Planes, offers: Offers, once: Lanes, twice: Lanes
) -> None:
    """One pass gathers each lane's spin and the four spins its neighbours favour; another flips.

    A flip with one broken bond rises by 4|J| and needs ``once``; with none it needs ``twice``.
    """
    spin = a = b = c = d = splat(0)
    for group in range(len(spins) // _LOW):
        high = load(masks, _LOW + group)
        for offset in range(_LOW):
            site, mask = np.uint64(_LOW * group + offset), high & load(masks, offset)
            spin = spin | (mask & load(spins, site))
            a = a | (mask & (load(spins, bonds[site, 0]) ^ bonds[site, 4]))
            b = b | (mask & (load(spins, bonds[site, 1]) ^ bonds[site, 5]))
            c = c | (mask & (load(spins, bonds[site, 2]) ^ bonds[site, 6]))
            d = d | (mask & (load(spins, bonds[site, 3]) ^ bonds[site, 7]))
    a, b, c, d = a ^ spin, b ^ spin, c ^ spin, d ^ spin
    accepted = (a & b) | (c & d) | ((a | b) & (c | d)) | (once & (a | b | c | d)) | twice
    flips, low = accepted & ((spin & offers[0]) | (~spin & offers[1])), _low_masks(masks)
    for group in range(len(spins) // _LOW):
        high = flips & load(masks, _LOW + group)
        for offset in range(_LOW):
            site = np.uint64(_LOW * group + offset)
            store(spins, site, load(spins, site) ^ (high & low[offset]))


@inlined
def _acceptances(bonds: Ints, digits: Ints, generator: State) -> tuple[Lanes, Lanes, State]:
    once, generator = _bernoulli(digits, generator)
    again = once
    if len(bonds):
        again, generator = _bernoulli(digits, generator)
    return once, once & again, generator


@hot_kernel
def _advance(
    spins: Planes,
    eta: int,
    bonds: Ints,
    digits: Ints,
    counter: Planes,
    masks: Planes,
    state: Planes,
) -> None:
    generator, always = resume(state), splat(-1)
    active = _count_down(counter, splat(0))
    while any_set(active):
        moved, generator = _pick_sites(eta, active, masks, generator)
        once, twice, generator = _acceptances(bonds, digits, generator)
        if len(bonds):
            _lattice_move(spins, bonds, masks, (always, always), once, twice)
        else:
            _ring_move(spins, eta, masks, once)
        active = _count_down(counter, moved)
    suspend(state, generator)


@hot_kernel
def _couple(
    spins: Planes,
    partner: Planes,
    eta: int,
    bonds: Ints,
    digits: Ints,
    counter: Planes,
    masks: Planes,
    state: Planes,
) -> None:
    generator = resume(state)
    active = apart = _count_down(counter, splat(0))
    turn = 0
    while any_set(active & apart):
        moved, generator = _pick_sites(eta, active, masks, generator)
        once, twice, generator = _acceptances(bonds, digits, generator)
        value, generator = draw(generator)
        if len(bonds):
            _lattice_move(spins, bonds, masks, (~value, value), once, twice)
            _lattice_move(partner, bonds, masks, (~value, value), once, twice)
        else:
            _ring_offer(spins, eta, masks, value, once)
            _ring_offer(partner, eta, masks, value, once)
        active = _count_down(counter, moved)
        turn += 1
        if turn % 32 == 0:
            apart = splat(0)
            for site in range(eta):
                apart = apart | (load(spins, site) ^ load(partner, site))
    suspend(state, generator)
