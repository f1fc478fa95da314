"""The chain on long rings, one replica after another, a byte a site.

Bit 0 of a byte is the replica's spin and bit 1 its partner's, so one set of bitwise operations
moves both.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import inlined, kernel
from boltzsweep.sampler.model import Ints, IsingModel
from boltzsweep.sampler.observables import Up
from boltzsweep.sampler.structure import ring_coupling

from .lanes import Planes
from .streams import BUFFER, Stream, fill, scalar_block, split_word

Bytes = NDArray[np.uint8]


@dataclass(frozen=True)
class RingKernel:
    strength: float
    block: int

    @classmethod
    def for_model(cls, model: IsingModel) -> "RingKernel | None":
        coupling = ring_coupling(model)
        return cls(coupling, scalar_block(model.eta)) if coupling else None

    def advance(self, up: Up, beta: float, proposals: Ints, stream: Stream) -> None:
        rows = np.pad(up.T, ((0, 0), (1, 1)), mode="wrap").copy(order="C")
        _run(rows, self._threshold(beta), proposals.copy(), False, stream.state)
        up[:] = rows[:, 1:-1].T

    def couple(self, up: Up, partner: Up, beta: float, steps: Ints, stream: Stream) -> Ints:
        rows = np.pad((up | partner << 1).T, ((0, 0), (1, 1)), mode="wrap").copy(order="C")
        left = steps.copy()
        _run(rows, self._threshold(beta), left, True, stream.state)
        both = rows[:, 1:-1].T
        up[:], partner[:] = both & 1, both >> 1
        return left

    def _threshold(self, beta: float) -> np.uint64:
        """63-bit uniforms below this accept the one uphill move, a rise of 4J."""
        return np.uint64(math.ldexp(math.exp(-4 * beta * self.strength), 63))


@inlined
def _flip(ring: Bytes, site: np.uint64, offered: np.uint8, uphill: np.uint8) -> None:
    """``ring[site + 1]`` is the site; the first and last bytes mirror the far ends."""
    one, eta = np.uint64(1), np.uint64(len(ring) - 2)
    spin = ring[site + one]
    spin ^= offered & ((spin ^ ring[site]) | (spin ^ ring[site + one + one]) | uphill)
    ring[site + one] = spin
    if site - one >= eta - one - one:
        ring[0], ring[eta + one] = ring[eta], ring[1]


@kernel
def _run(rings: Bytes, threshold: np.uint64, left: Ints, coupled: bool, state: Planes) -> None:
    eta, one = rings.shape[1] - 2, np.uint64(1)
    words, sites = np.empty(BUFFER, np.uint64), np.empty(BUFFER, np.uint32)
    uphill, values = np.empty(BUFFER, np.uint8), np.empty(BUFFER, np.uint8)
    for replica in range(len(rings)):
        ring, since_check = rings[replica], 0
        while left[replica]:
            count = min(left[replica], BUFFER)
            left[replica] -= count
            fill(state, words)
            for turn in range(BUFFER):
                choice, uniform = split_word(words[turn], np.uint64(2 * eta))
                sites[turn], values[turn] = choice >> one, 3 if choice & one else 0
                uphill[turn] = 3 if uniform >> one < threshold else 0
            if not coupled:
                for turn in range(count):
                    _flip(ring, np.uint64(sites[turn]), np.uint8(1), uphill[turn])
                continue
            for turn in range(count):
                site = np.uint64(sites[turn])
                _flip(ring, site, ring[site + one] ^ values[turn], uphill[turn])
            since_check += count
            if since_check >= eta:
                since_check, apart = 0, np.uint8(0)
                for index in range(len(ring)):
                    apart |= ring[index] ^ (ring[index] >> 1)
                if not apart & 1:
                    break
