"""The random part of one move of the bit-sliced kernel: a site and an acceptance for every lane.

Each word of 64 lanes has a generator of its own, which advances by the needs of that word alone.
So the vectors may be as wide as the processor's, and the bits are the same on any processor.
"""

import math
from typing import NamedTuple

import numpy as np

from boltzsweep.sampler.compiled import NATIVE_WORDS, inlined, likely, opaque, shifted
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

WIDTH = NATIVE_WORDS
load, splat = loader(WIDTH), splatter(WIDTH)

LOW = 8
# Digits of the acceptance probability compared between tests for lanes still undecided.
_DIGITS_AT_ONCE = 7
_DIGITS = 70
# Lanes draw their site once more if a greater share than this would miss the model.
_TOLERATED_MISSES = 0.1


def new_planes(*shape: int) -> Planes:
    return aligned(math.prod(shape) * WIDTH, np.uint64).reshape(*shape, WIDTH)


class Sites(NamedTuple):
    """Site i is number i % 8 of octet i // 8."""

    eta: int
    octets: int
    places: int
    """The binary digits of a site's number."""
    tries: int

    @classmethod
    def of(cls, eta: int) -> "Sites":
        places = (eta - 1).bit_length()
        return cls(eta, math.ceil(eta / LOW), places, 1 + (1 - eta / 2**places > _TOLERATED_MISSES))

    @property
    def hit_rate(self) -> float:
        """The share of moves in which a lane has a site."""
        return 1 - (1 - self.eta / 2**self.places) ** self.tries

    def scratch(self) -> tuple[Planes, Planes]:
        """The digits and masks of ``pick_sites``, which reads five digits at least."""
        places = max(self.places, 5)
        return new_planes(places), new_planes(LOW + 2**places // LOW)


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
def _compare(digits: Ints, tied: Lanes, generator: State) -> tuple[Lanes, Lanes, State]:
    """Draw more digits of the uniforms that tie so far. Tells which fall below, and which tie."""
    below = splat(0)
    for place in range(_DIGITS_AT_ONCE):
        bits, generator = draw(generator)
        # A set bit stands for a digit of the uniform that differs from the probability's.
        below, tied = below | tied & bits & digits[place], tied & ~bits
    return below, tied, generator


@inlined
def bernoulli(chance: Chance, skipped: int, generator: State) -> tuple[Lanes, State]:
    """Lanes whose uniform is below the probability, given a tie in the ``skipped`` first digits."""
    below, tied = splat(0 if chance.length else -1), splat(-1)
    for first in range(skipped, chance.length, _DIGITS_AT_ONCE):
        undecided, (s0, s1, s2, s3) = tied, generator
        more, tied, generator = _compare(shifted(chance.digits, first), tied, generator)
        below = below | more
        if not likely(first <= skipped + _DIGITS_AT_ONCE):
            t0, t1, t2, t3 = generator
            generator = (
                where(undecided, t0, s0),
                where(undecided, t1, s1),
                where(undecided, t2, s2),
                where(undecided, t3, s3),
            )
        if first > skipped and not any_set(tied):
            break
    return below, generator


@inlined
def tie_breaks(chance: Chance, generator: State) -> tuple[Lanes, State]:
    return bernoulli(chance, _DIGITS_AT_ONCE, generator)


@inlined
def short_bernoulli(chance: Chance, breaks: Lanes, generator: State) -> tuple[Lanes, Lanes, State]:
    """As ``bernoulli`` in half the draws, and the lanes that used up their ``tie_breaks``."""
    if not chance.length:
        return splat(-1), splat(0), generator
    below, tied, generator = _compare(chance.digits, splat(-1), generator)
    return below | tied & breaks, tied, generator


@inlined
def pick_sites(
    sites: Sites, digits: Planes, masks: Planes, held: Lanes, generator: State
) -> tuple[Lanes, State]:
    """Give a random site to each lane that is not held, and tell those whose site exists.

    Site i's mask is low[i % 8] & high[i // 8]. The eight low ones come first.
    """
    settled = held
    for _ in range(sites.tries):
        within, place = splat(-1), 0
        while place < sites.places:
            bits, generator = draw(generator)
            store(digits, place, bits ^ settled & (bits ^ load(digits, place)))
            within, place = _within(within, bits, sites.eta - 1 >> place & 1), opaque(place + 1)
        settled = settled | within
    ones, twos, fours = load(digits, 0), load(digits, 1), load(digits, 2)
    for low in range(LOW):
        store(masks, low, _is(ones, low & 1) & _is(twos, low & 2) & _is(fours, low & 4))
    eights, sixteens = load(digits, 3), load(digits, 4)
    for high in range(4):
        store(masks, LOW + high, _is(eights, high & 1) & _is(sixteens, high & 2))
    for place in range(5, sites.places):
        bits, index, filled = load(digits, place), LOW, 1 << place - 3
        while index < LOW + filled:
            for offset in range(4):
                mask = load(masks, index + offset)
                store(masks, index + offset, mask & ~bits)
                store(masks, index + offset + filled, mask & bits)
            index = opaque(index + 4)  # So short a loop is slower unrolled.
    return settled & ~held, generator


@inlined
def _is(bits: Lanes, digit: int) -> Lanes:
    return bits if digit else ~bits


@inlined
def _within(so_far: Lanes, bits: Lanes, digit: int) -> Lanes:
    """Compare with a limit from the lowest digit up: one that differs overrules those before."""
    return so_far | ~bits if digit else so_far & ~bits
