"""What one move of the bit-sliced kernel reads and writes. Each part acts on every lane at once."""

from typing import NamedTuple

from boltzsweep.sampler.compiled import inlined, shifted
from boltzsweep.sampler.kernels.lanes import Lanes, Planes, any_set, store
from boltzsweep.sampler.model import Ints

from .sliced_draws import LOW, Sites, load, splat


class Counter(NamedTuple):
    """A number for each lane, with a row for each binary place."""

    planes: Planes
    places: int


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
def _low_masks(masks: Planes) -> tuple[Lanes, ...]:
    """As a tuple, so that an unrolled loop keeps them in registers."""
    first = (load(masks, 0), load(masks, 1), load(masks, 2), load(masks, 3))
    return first + (load(masks, 4), load(masks, 5), load(masks, 6), load(masks, 7))  # noqa: RUF005


@inlined
def _wrap(spins: Planes, eta: int) -> None:
    store(spins, 0, load(spins, eta))
    store(spins, eta + 1, load(spins, 1))


@inlined
def move_on_ring(spins: Planes, sites: Sites, masks: Planes, moved: Lanes, once: Lanes) -> None:
    """``read_ring`` and ``flip`` in one pass, for replicas whose flips nobody needs to know."""
    low, spin = _low_masks(masks), load(spins, 1)
    left_wall = load(spins, 0) ^ spin
    for octet in range(sites.octets):
        high = moved & load(masks, LOW + octet)
        for offset in range(LOW):
            row = LOW * octet + offset + 1
            right = load(spins, row + 1)
            wall = spin ^ right
            store(spins, row, spin ^ high & (low[offset] & (left_wall | wall | once)))
            left_wall, spin = wall, right
    _wrap(spins, sites.eta)


@inlined
def read_ring(spins: Planes, sites: Sites, masks: Planes, once: Lanes) -> tuple[Lanes, Lanes]:
    """Each lane's spin, and whether it may flip: beside a wall, or else where ``once`` is set.

    The pass picks out the lane's eight sites and the two beside them, which fit in registers.
    """
    a = b = c = d = e = f = g = h = i = j = splat(0)
    for octet in range(sites.octets):
        high, at = load(masks, LOW + octet), LOW * octet
        a, b = a | high & load(spins, at), b | high & load(spins, at + 1)
        c, d = c | high & load(spins, at + 2), d | high & load(spins, at + 3)
        e, f = e | high & load(spins, at + 4), f | high & load(spins, at + 5)
        g, h = g | high & load(spins, at + 6), h | high & load(spins, at + 7)
        i, j = i | high & load(spins, at + 8), j | high & load(spins, at + 9)
    window, spin, accepted = (a, b, c, d, e, f, g, h, i, j), splat(0), once
    for offset in range(LOW):
        low, own = load(masks, offset), window[offset + 1]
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
    spins: Planes,
    bonds: Ints,
    signs: Ints | None,
    sites: Sites,
    masks: Planes,
    once: Lanes,
    twice: Lanes,
) -> tuple[Lanes, Lanes]:
    """A flip with one broken bond rises by 4|J| and needs ``once``; with none, ``twice``."""
    spin = a = b = c = d = splat(0)
    for octet in range(sites.octets):
        high = load(masks, LOW + octet)
        for offset in range(LOW):
            site, mask = LOW * octet + offset, high & load(masks, offset)
            spin = spin | mask & load(spins, site + 1)
            a = a | mask & _vote(spins, bonds, signs, 4 * site)
            b = b | mask & _vote(spins, bonds, signs, 4 * site + 1)
            c = c | mask & _vote(spins, bonds, signs, 4 * site + 2)
            d = d | mask & _vote(spins, bonds, signs, 4 * site + 3)
    a, b, c, d = a ^ spin, b ^ spin, c ^ spin, d ^ spin
    return spin, a & b | c & d | (a | b) & (c | d) | once & (a | b | c | d) | twice


@inlined
def flip(spins: Planes, sites: Sites, masks: Planes, flips: Lanes) -> None:
    low = _low_masks(masks)
    for octet in range(sites.octets):
        high = flips & load(masks, LOW + octet)
        for offset in range(LOW):
            row = LOW * octet + offset + 1
            store(spins, row, load(spins, row) ^ high & low[offset])
    _wrap(spins, sites.eta)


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
