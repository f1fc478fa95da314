"""The random numbers of a scalar kernel, prepared a buffer at a time by vector instructions.

A step gets a site and 16 bits of noise. The lowest is the value offered to a pair, and the others
are the leading digits of the uniform. Further digits are drawn only when those cannot decide.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import inlined, subroutine

from .lanes import WORDS, Planes, any_set, splat, store
from .streams import Stream, draw, fill, resume, suspend

DIGITS = 15
"""Binary digits of the uniform in a step's noise."""

_STEPS = 512
_LOW_HALF = 2**32 - 1


class Draws(NamedTuple):
    sites: NDArray[np.uint32]
    noise: NDArray[np.uint16]
    spare: NDArray[np.uint64]
    state: Planes

    @classmethod
    def of(cls, stream: Stream) -> "Draws":
        sites, noise = np.empty(_STEPS, np.uint32), np.empty(_STEPS, np.uint16)
        return cls(sites, noise, np.empty(WORDS, np.uint64), stream.state)


def leading_digits(probabilities: NDArray[np.float64]) -> NDArray[np.uint16]:
    """A uniform whose digits are less than these is accepted, and one whose are more is not."""
    return np.minimum(probabilities * 2**DIGITS, 2**DIGITS - 1).astype(np.uint16)


@subroutine
def _refill(state: Planes, sites: Planes, noise: Planes, eta: int, steps: int) -> None:
    """Sites are exactly uniform, by Lemire's multiplication and rejection, sixteen at a time."""
    generator, count, too_low = resume(state), splat(eta) & _LOW_HALF, splat(2**32 % eta)
    row = 0
    while 2 * WORDS * row < steps:
        bits, generator = draw(generator)
        even, odd = (bits & _LOW_HALF) * count, (bits >> 32) * count
        store(sites, row, even >> 32 | odd & ~_LOW_HALF)
        if not any_set(((even & _LOW_HALF) - too_low | (odd & _LOW_HALF) - too_low) >> 63):
            row += 1
    for row in range((steps - 1) // (4 * WORDS) + 1):
        bits, generator = draw(generator)
        store(noise, row, bits)
    suspend(state, generator)


@inlined
def refill(draws: Draws, eta: int, wanted: int) -> int:
    """Draw as many of the wanted steps as the buffer holds, and return their number."""
    steps = min(wanted, len(draws.sites))
    _refill(draws.state, draws.sites, draws.noise, eta, steps)
    return steps


@inlined
def whole_uniform(draws: Draws, turn: int) -> float:
    """The uniform of a step, with fresh later digits: call it once a step."""
    fill(draws.state, draws.spare)
    later = np.int64(draws.spare[0] >> np.uint64(11)) * 2.0**-53
    return ((draws.noise[turn] >> 1) + later) * 2.0**-DIGITS
