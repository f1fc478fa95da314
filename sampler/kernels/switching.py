"""Run replicas in stretches, each by the kernel that is cheapest for their present state.

Every kernel has the same transition law, and a stretch's kernel and length are fixed before its
random numbers are drawn. So the choice alters neither a replica's law nor its independence.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from boltzsweep.sampler.model import Ints, IsingModel
from boltzsweep.sampler.structure import adjacency

from .complete import CompleteKernel
from .counting import CountingKernel
from .fields import FieldsKernel
from .lanes import LANES
from .replicas import Bytes, Kernel, Probe, Replicas
from .sliced import SlicedKernel
from .streams import Stream
from .table import TableKernel
from .waiting import WaitingKernel

# In nanoseconds, like a Cost. A stretch is long beside the work of choosing its kernel, and short
# enough that Ctrl-C is answered.
_SHORTEST_STRETCH, _LONGEST_STRETCH = 3e6, 1e9
_SETUPS_A_STRETCH = 16
_GROWTH = 3


class Kernels(NamedTuple):
    """Those that fit one model."""

    probe: Probe
    sliced: Kernel | None
    steady: Kernel | None
    """A scalar kernel whose cost does not depend on the state."""
    adaptive: tuple[Kernel, ...]
    """Those whose cost follows the flips."""


@lru_cache(maxsize=4)
def kernels_for(model: IsingModel) -> Kernels:
    links = adjacency(model)
    steady = (
        CountingKernel.for_model(model, links)
        or CompleteKernel.for_model(model, links)
        or TableKernel.for_model(model, links)
    )
    fields = FieldsKernel(model, links)
    sliced = SlicedKernel.for_model(model, links)
    return Kernels(Probe.of(model, links), sliced, steady, (fields, WaitingKernel(fields)))


def choose(kernels: Kernels, replicas: Replicas, done: int, steps: int) -> tuple[Kernel, int]:
    """The kernel and the length of the next stretch, with ``steps`` still to take."""

    def nanoseconds(kernel: Kernel) -> float:
        cost = kernel.cost(replicas)
        return replicas.count * (cost.setup + steps * cost.step)

    blind = [kernel for kernel in (kernels.sliced, kernels.steady) if kernel]
    if blind and nanoseconds(best := min(blind, key=nanoseconds)) < _SHORTEST_STRETCH:
        return best, steps
    best = min([*blind, *kernels.adaptive], key=nanoseconds)
    setup, step = best.cost(replicas)
    # Acceptance moves fastest when a phase begins, so stretches start short and grow.
    least = max(_SHORTEST_STRETCH / replicas.count, _SETUPS_A_STRETCH * setup) / step
    most = _LONGEST_STRETCH / replicas.count / step
    length = int(max(least, min(_GROWTH * done, most)))
    return best, steps if steps < 2 * length else length


def advance(model: IsingModel, up: Bytes, beta: float, proposals: Ints, stream: Stream) -> None:
    """Give each replica its number of non-idle steps, in place."""
    kernels = kernels_for(model)
    for first in range(0, len(proposals), LANES):
        group = slice(first, first + LANES)
        spins, left, done = np.ascontiguousarray(up[:, group]), proposals[group].copy(), 0
        while most := int(left.max()):
            replicas = Replicas(spins, beta, kernels.probe)
            kernel, length = choose(kernels, replicas, done, most)
            stretch = np.minimum(left, length)
            left -= stretch
            kernel.run(replicas, stretch, stream)
            done += length
        up[:, group] = spins


def drive_pairs(
    kernels: Kernels, spins: Bytes, beta: float, steps: int, mirror: bool, stream: Stream
) -> tuple[Ints, Ints]:
    """Drive pairs until they meet, in place. Returns the steps each took, and its sites apart."""
    eta, count = spins.shape
    apart = ((spins ^ spins >> 1) & 1).sum(axis=0, dtype=np.int64)
    if mirror:
        spins ^= 2 * (apart > eta // 2).view(np.uint8)
        apart = np.minimum(apart, eta - apart)
    taken = np.zeros(count, np.int64)
    for first in range(0, count, LANES):
        done = 0
        while done < steps and (live := first + np.flatnonzero(apart[first : first + LANES])).size:
            distances = apart[live]
            pairs = Replicas(spins.take(live, axis=1), beta, kernels.probe, distances, mirror)
            kernel, length = choose(kernels, pairs, done, steps - done)
            left = np.full(len(live), length)
            kernel.run(pairs, left, stream)
            spins[:, live], apart[live] = pairs.spins, distances
            taken[live] += length - left
            done += length
    return taken, apart
