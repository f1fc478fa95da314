"""Random numbers: one independent stream for each block of replicas."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import inlined, likely, out_of_line, subroutine

from .lanes import WORDS, Lanes, Planes, aligned, any_set, load, splat, store

Shorts = NDArray[np.uint16]
State = tuple[Lanes, Lanes, Lanes, Lanes]

STEPS, NOISE_A_ROW = 1024, 4 * WORDS
DIGITS = 15
_LOW_HALF = 2**32 - 1


class Stream(NamedTuple):
    numpy: np.random.RandomState
    """NumPy freezes this class's algorithms, so a seed means the same under every release."""
    state: Planes
    """Eight xoshiro256++ generators (Blackman and Vigna), which the kernels advance together."""
    bits: np.random.PCG64
    """What ``numpy`` draws on, and the source of every generator's seed."""


def stream_for(entropy: int, block: int) -> Stream:
    bits = np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=(block,)))
    return Stream(np.random.RandomState(bits), bits.random_raw((4, WORDS)), bits)


@inlined
def resume(state: Planes) -> State:
    return load(state, 0), load(state, 1), load(state, 2), load(state, 3)


@inlined
def suspend(state: Planes, generator: State) -> None:
    for row in range(4):
        store(state, row, generator[row])


@inlined
def draw(generator: State) -> tuple[Lanes, State]:
    """A vector of random bits, and the next state."""
    s0, s1, s2, s3 = generator
    total = s0 + s3
    bits = ((total << 23) | (total >> 41)) + s0
    t2, t3 = s2 ^ s0, s3 ^ s1
    return bits, (s0 ^ t3, s1 ^ t2, t2 ^ (s1 << 17), (t3 << 45) | (t3 >> 19))


@subroutine
def fill(state: Planes, out: NDArray[Any], rows: int) -> None:
    generator = resume(state)
    for row in range(rows):
        bits, generator = draw(generator)
        store(out, row, bits)
    suspend(state, generator)


class Draws(NamedTuple):
    """The next steps of a scalar kernel, each a site and 16 bits of noise.

    The lowest bit is the value offered to a pair, and the others are the leading digits of the
    uniform. Further digits are drawn only when those cannot decide.
    """

    sites: NDArray[np.uint32]
    """A few more than the steps, so that a kernel may read ahead."""
    noise: Shorts
    spare: NDArray[np.uint64]
    state: Planes

    @classmethod
    def of(cls, stream: Stream) -> "Draws":
        sites, noise = aligned(STEPS + 8, np.uint32), aligned(STEPS, np.uint16)
        return cls(sites, noise, np.empty(WORDS, np.uint64), stream.state)


def leading_digits(probabilities: NDArray[np.float64]) -> Shorts:
    """A uniform whose digits are less than these is accepted, and one whose are more is not."""
    return np.minimum(probabilities * 2**DIGITS, 2**DIGITS - 1).astype(np.uint16)


@subroutine
def refill(draws: Draws, eta: int, wanted: int) -> int:
    """Draw as many of the wanted steps as the buffer holds, and return their number.

    Sites are exactly uniform, by Lemire's multiplication and rejection, sixteen at a time.
    """
    out_of_line()
    generator, count, too_low = resume(draws.state), splat(eta) & _LOW_HALF, splat(2**32 % eta)
    steps = wanted if wanted < STEPS else STEPS
    for row in range((steps - 1) // (2 * WORDS) + 1):
        while True:
            bits, generator = draw(generator)
            even, odd = (bits & _LOW_HALF) * count, (bits >> 32) * count
            biased = ((even & _LOW_HALF) - too_low | (odd & _LOW_HALF) - too_low) >> 63
            if likely(not any_set(biased)):
                break
        store(draws.sites, row, even >> 32 | odd & ~_LOW_HALF)
    for row in range((steps - 1) // NOISE_A_ROW + 1):
        bits, generator = draw(generator)
        store(draws.noise, row, bits)
    suspend(draws.state, generator)
    return steps


@subroutine
def whole_uniform(draws: Draws, turn: int) -> float:
    """The uniform of a step, with fresh later digits: call it once a step."""
    out_of_line()
    bits, generator = draw(resume(draws.state))
    suspend(draws.state, generator)
    store(draws.spare, 0, bits >> 11)
    uniform = ((draws.noise[turn] >> 1) + draws.spare[0] * 2.0**-53) * 2.0**-DIGITS
    return uniform if uniform < 1 else 1 - 2.0**-53  # The sum can round up.
