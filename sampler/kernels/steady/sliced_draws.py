"""The random part of one move of the bit-sliced kernel: a site and an acceptance for every lane.

Each word of 64 lanes has a generator of its own, which advances by the needs of that word alone.
So the vectors may be as wide as the processor's, and the bits are the same on any processor.
"""

import math
from typing import NamedTuple

import numpy as np

from boltzsweep.allocator.numba_internals import compiles_for_avx512
from boltzsweep.sampler.compiled import inlined, likely, opaque
from boltzsweep.sampler.kernels.lanes import (
    Lanes,
    Planes,
    aligned,
    any_set,
    loader,
    splatter,
    store,
    where,
)
from boltzsweep.sampler.kernels.streams import State, draw
from boltzsweep.sampler.model import Ints

WIDTH = 8 if compiles_for_avx512() else 4
load, splat = loader(WIDTH), splatter(WIDTH)

LOW = 8
# Digits of the acceptance probability compared between tests for lanes still undecided.
_DIGITS_AT_ONCE = 6
_DIGITS = 66
# Lanes draw their octet once more if a greater share than this would miss the model.
_TOLERATED_MISSES = 0.1


def new_planes(*shape: int) -> Planes:
    return aligned(math.prod(shape) * WIDTH, np.uint64).reshape(*shape, WIDTH)


class Sites(NamedTuple):
    """Site i is number i % 8 of octet i // 8."""

    eta: int
    octets: int
    places: int
    """The binary digits of an octet's number."""
    tries: int

    @classmethod
    def of(cls, eta: int) -> "Sites":
        octets = math.ceil(eta / LOW)
        places = (octets - 1).bit_length()
        return cls(eta, octets, places, 1 + (1 - octets / 2**places > _TOLERATED_MISSES))

    @property
    def hit_rate(self) -> float:
        """The share of moves in which a lane has a site."""
        return (1 - (1 - self.octets / 2**self.places) ** self.tries) * self.eta / LOW / self.octets

    @property
    def mask_rows(self) -> int:
        return LOW + 2**self.places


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
        undecided, (s0, s1, s2, s3) = tied, generator
        for offset in range(_DIGITS_AT_ONCE):
            bits, generator = draw(generator)
            # A set bit stands for a digit of the uniform that differs from the probability's.
            below = below | tied & bits & chance.digits[first + offset]
            tied = tied & ~bits
        if not likely(first <= _DIGITS_AT_ONCE):
            t0, t1, t2, t3 = generator
            generator = (
                where(undecided, t0, s0),
                where(undecided, t1, s1),
                where(undecided, t2, s2),
                where(undecided, t3, s3),
            )
        if first and not any_set(tied):
            break
    return below, generator


@inlined
def pick_sites(sites: Sites, masks: Planes, generator: State) -> tuple[Lanes, State]:
    """Fill the masks from random bits, and tell the lanes whose number is that of a site.

    Site i's mask is low[i % 8] & high[i // 8]. The eight low ones come first.
    """
    last, valid = sites.eta - 1, splat(0)
    # Each digit of the octet waits in the row that its own masks will be the first to need.
    for _ in range(sites.tries):
        within, row = splat(-1), 1
        while row < sites.octets:
            bits, generator = draw(generator)
            store(masks, LOW + row, valid & load(masks, LOW + row) | ~valid & bits)
            within, row = _within(within, bits, last & LOW * row), opaque(2 * row)
        valid = valid | within
    store(masks, LOW, splat(-1))
    filled = 1
    while filled < sites.octets:
        bits, index = load(masks, LOW + filled), LOW
        while index < LOW + filled:
            mask = load(masks, index)
            store(masks, index, mask & ~bits)
            store(masks, index + filled, mask & bits)
            index = opaque(index + 1)  # So short a loop is slower unrolled.
        filled *= 2
    ones, generator = draw(generator)
    twos, generator = draw(generator)
    fours, generator = draw(generator)
    fours = fours & (-1 if last >= 4 else 0)
    for low in range(LOW):
        store(masks, low, _is(ones, low & 1) & _is(twos, low & 2) & _is(fours, low & 4))
    within = _within(_within(_within(splat(-1), ones, last & 1), twos, last & 2), fours, last & 4)
    return valid & (within | ~load(masks, LOW + sites.octets - 1)), generator


@inlined
def _is(bits: Lanes, digit: int) -> Lanes:
    return bits if digit else ~bits


@inlined
def _within(so_far: Lanes, bits: Lanes, digit: int) -> Lanes:
    """Compare with a limit from the lowest digit up: one that differs overrules those before."""
    return so_far | ~bits if digit else so_far & ~bits
