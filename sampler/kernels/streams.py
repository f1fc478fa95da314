"""Random numbers: one independent stream for each block of replicas."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import inlined, subroutine

from .lanes import WORDS, Lanes, Planes, load, store

State = tuple[Lanes, Lanes, Lanes, Lanes]


class Stream(NamedTuple):
    numpy: np.random.RandomState
    """NumPy freezes this class's algorithms, so a seed means the same under every release."""
    state: Planes
    """Eight xoshiro256++ generators (Blackman and Vigna), which the kernels advance together."""


def stream_for(entropy: int, block: int) -> Stream:
    bits = np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=(block,)))
    return Stream(np.random.RandomState(bits), bits.random_raw(4 * WORDS).reshape(4, WORDS))


@inlined
def resume(state: Planes) -> State:
    return load(state, 0), load(state, 1), load(state, 2), load(state, 3)


@inlined
def suspend(state: Planes, generator: State) -> None:
    for row in range(4):
        store(state, row, generator[row])


@inlined
def draw(generator: State) -> tuple[Lanes, State]:
    """512 random bits, and the next state."""
    s0, s1, s2, s3 = generator
    total = s0 + s3
    bits = ((total << 23) | (total >> 41)) + s0
    t2, t3 = s2 ^ s0, s3 ^ s1
    return bits, (s0 ^ t3, s1 ^ t2, t2 ^ (s1 << 17), (t3 << 45) | (t3 >> 19))


@subroutine
def fill(state: Planes, out: NDArray[np.uint64]) -> None:
    """Overwrite a flat array, whose length is a multiple of eight, with random words."""
    generator = resume(state)
    for row in range(len(out) // WORDS):
        bits, generator = draw(generator)
        store(out, row, bits)
    suspend(state, generator)


@inlined
def split_word(word: np.uint64, count: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The high and low halves of word × count: an index below ``count``, and a fresh uniform.

    Any event of the pair has its ideal probability to within about 2^−64 an index.
    """
    half, low_bits = np.uint64(32), np.uint64(0xFFFFFFFF)
    count &= low_bits
    carried = (word >> half) * count + (((word & low_bits) * count) >> half)
    return carried >> half, word * count
