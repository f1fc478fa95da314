"""The parts of one move of the bit-sliced kernel. Each acts on every lane at once."""

from typing import NamedTuple

import numpy as np

from boltzsweep.sampler.compiled import inlined, opaque, shifted
from boltzsweep.sampler.kernels.lanes import Lanes, Planes, any_set, load, splat, store
from boltzsweep.sampler.kernels.streams import State, draw
from boltzsweep.sampler.model import Ints

LOW = 8
# Digits of the acceptance probability compared between tests for lanes still undecided.
_DIGITS_AT_ONCE = 6
_DIGITS = 66


class Counter(NamedTuple):
    """A number for each lane, with a row for each binary place."""

    planes: Planes
    places: int


class Masks(NamedTuple):
    planes: Planes
    """Site i's mask is low[i % 8] & high[i // 8]. The eight low ones come first."""
    eta: int
    octets: int
    """How many high masks have sites."""


class Chance(NamedTuple):
    digits: Ints
    """After the binary point, as 0 or −1."""
    length: int
    """0 for certainty, which needs no draw."""

    @classmethod
    def of(cls, probability: float) -> "Chance":
        digits = -(np.ldexp(probability, np.arange(1, _DIGITS + 1)) % 2).astype(np.int64)
        return cls(digits, _DIGITS if probability < 1 else 0)


@inlined
def bernoulli(chance: Chance, generator: State) -> tuple[Lanes, State]:
    """Lanes whose uniform lies below the probability, drawing its digits only while they tie."""
    below, tied = splat(0 if chance.length else -1), splat(-1)
    for first in range(0, chance.length, _DIGITS_AT_ONCE):
        for offset in range(_DIGITS_AT_ONCE):
            bits, generator = draw(generator)
            # A set bit stands for a digit of the uniform that differs from the probability's.
            below = below | tied & bits & chance.digits[first + offset]
            tied = tied & ~bits
        if first and not any_set(tied):
            break
    return below, generator


@inlined
def pick_sites(masks: Masks, generator: State) -> tuple[Lanes, State]:
    """Fill the masks from random bits, and tell the lanes whose number is that of a site."""
    planes, last = masks.planes, masks.eta - 1
    ones, generator = draw(generator)
    twos, generator = draw(generator)
    fours, generator = draw(generator)
    fours = fours & (-1 if last >= 4 else 0)
    for low in range(LOW):
        store(planes, low, _is(ones, low & 1) & _is(twos, low & 2) & _is(fours, low & 4))
    valid = _within(_within(_within(splat(-1), ones, last & 1), twos, last & 2), fours, last & 4)
    filled = 1
    store(planes, LOW, splat(-1))
    while LOW * filled <= last:
        bits, generator = draw(generator)
        index = LOW
        while index < LOW + filled:
            mask = load(planes, index)
            store(planes, index, mask & ~bits)
            store(planes, index + filled, mask & bits)
            index = opaque(index + 1)  # So short a loop is slower unrolled.
        valid, filled = _within(valid, bits, last & LOW * filled), 2 * filled
    return valid, generator


@inlined
def _is(bits: Lanes, digit: int) -> Lanes:
    return bits if digit else ~bits


@inlined
def _within(so_far: Lanes, bits: Lanes, digit: int) -> Lanes:
    """Compare with a limit from the lowest digit up: one that differs overrules those before."""
    return so_far | ~bits if digit else so_far & ~bits


@inlined
def count_down(counter: Counter, moved: Lanes) -> tuple[Lanes, Lanes]:
    """Subtract one in the lanes that moved. Returns those not at zero, and those that borrowed."""
    borrow, left = moved, splat(0)
    for place in range(counter.places):
        digit = load(counter.planes, place) ^ borrow
        store(counter.planes, place, digit)
        borrow, left = borrow & digit, left | digit
    return left, borrow


@inlined
def read_ring(spins: Planes, masks: Masks, once: Lanes) -> tuple[Lanes, Lanes]:
    """Each lane's spin, and whether it may flip: beside a wall, or else where ``once`` is set.

    The pass picks out the lane's eight sites and the two beside them, which fit in registers.
    """
    a = b = c = d = e = f = g = h = i = j = splat(0)
    for octet in range(masks.octets):
        high, at = load(masks.planes, LOW + octet), LOW * octet
        a, b = a | high & load(spins, at), b | high & load(spins, at + 1)
        c, d = c | high & load(spins, at + 2), d | high & load(spins, at + 3)
        e, f = e | high & load(spins, at + 4), f | high & load(spins, at + 5)
        g, h = g | high & load(spins, at + 6), h | high & load(spins, at + 7)
        i, j = i | high & load(spins, at + 8), j | high & load(spins, at + 9)
    window, spin, accepted = (a, b, c, d, e, f, g, h, i, j), splat(0), once
    for offset in range(LOW):
        low, own = load(masks.planes, offset), window[offset + 1]
        spin = spin | low & own
        accepted = accepted | low & (window[offset] ^ own | own ^ window[offset + 2])
    return spin, accepted


@inlined
def _vote(spins: Planes, bonds: Ints, signs: Ints | None, bond: int) -> Lanes:
    """The lanes in which the neighbour across a bond favours up."""
    neighbour = load(shifted(spins, bonds[bond]), 0)
    if signs is None:
        return neighbour
    return neighbour ^ signs[bond]


@inlined
def read_lattice(
    spins: Planes, bonds: Ints, signs: Ints | None, masks: Masks, once: Lanes, twice: Lanes
) -> tuple[Lanes, Lanes]:
    """A flip with one broken bond rises by 4|J| and needs ``once``; with none, ``twice``."""
    spin = a = b = c = d = splat(0)
    for octet in range(masks.octets):
        high = load(masks.planes, LOW + octet)
        for offset in range(LOW):
            site, mask = LOW * octet + offset, high & load(masks.planes, offset)
            spin = spin | mask & load(spins, site + 1)
            a = a | mask & _vote(spins, bonds, signs, 4 * site)
            b = b | mask & _vote(spins, bonds, signs, 4 * site + 1)
            c = c | mask & _vote(spins, bonds, signs, 4 * site + 2)
            d = d | mask & _vote(spins, bonds, signs, 4 * site + 3)
    a, b, c, d = a ^ spin, b ^ spin, c ^ spin, d ^ spin
    return spin, a & b | c & d | (a | b) & (c | d) | once & (a | b | c | d) | twice


@inlined
def flip(spins: Planes, masks: Masks, flips: Lanes) -> None:
    # A tuple, so that the unrolled loop keeps them in registers.
    planes = masks.planes
    first = (load(planes, 0), load(planes, 1), load(planes, 2), load(planes, 3))
    low = first + (load(planes, 4), load(planes, 5), load(planes, 6), load(planes, 7))  # noqa: RUF005
    for octet in range(masks.octets):
        high = flips & load(masks.planes, LOW + octet)
        for offset in range(LOW):
            row = LOW * octet + offset + 1
            store(spins, row, load(spins, row) ^ high & low[offset])
    store(spins, 0, load(spins, masks.eta))
    store(spins, masks.eta + 1, load(spins, 1))


@inlined
def track(
    distance: Counter, changed: Lanes, closer: Lanes, partner: Planes, eta: int, most_apart: int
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
            changes = too_far & -(differences >> place & 1)
            store(distance.planes, place, load(distance.planes, place) ^ changes)
        for row in range(eta + 2):
            store(partner, row, load(partner, row) ^ too_far)
    return apart
