"""Run replicas in stretches, each by the kernel that is cheapest for their present state.

Every kernel has the same transition law, and a stretch's kernel and length are fixed before its
random numbers are drawn. So the choice alters neither a replica's law nor its independence.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from boltzsweep.sampler.model import Ints, IsingModel
from boltzsweep.sampler.structure import adjacency

from .adaptive.dense import DenseKernel
from .adaptive.rises import Links
from .adaptive.threshold import ThresholdKernel
from .adaptive.waiting import WaitingKernel
from .replicas import Bytes, Cost, Kernel, Probe, Replicas
from .steady.complete import CompleteKernel
from .steady.counting import CountingKernel
from .steady.sliced import SlicedKernel
from .steady.table import TableKernel
from .streams import Stream

# In nanoseconds, like a Cost. A stretch is long beside the work of choosing its kernel, and short
# enough that Ctrl-C is answered.
_SHORTEST_STRETCH, _LONGEST_STRETCH = 1e7, 1e9
_LEAST_SAVING = 3e6
_SETUPS_A_STRETCH = 8
_GROWTH = 3
# An acceptance may grow. It is trusted for a multiple of the steps that led to it: the kernel's
# lead over the steady one, or the least lead, times this.
_FORESIGHT, _LEAST_LEAD = 4, 4
_SETTLING_SWEEPS = 3


class Kernels(NamedTuple):
    """Those that fit one model."""

    probe: Probe
    steady: tuple[Kernel, ...]
    """Those whose cost does not depend on the state. The first serves for small jobs."""
    adaptive: tuple[Kernel, ...]
    """Those whose cost follows the flips."""

    @property
    def is_sliced(self) -> bool:
        return any(isinstance(kernel, SlicedKernel) for kernel in self.steady)

    @property
    def together(self) -> int:
        """The most replicas that share a choice of kernel."""
        return 2048 if self.is_sliced else 256


@lru_cache(maxsize=4)
def kernels_for(model: IsingModel) -> Kernels:
    links = adjacency(model)
    scalar = (
        CountingKernel.for_model(model, links)
        or CompleteKernel.for_model(model, links)
        or TableKernel.for_model(model, links)
    )
    steady = tuple(filter(None, (SlicedKernel.for_model(model, links), scalar)))
    lists = Links(model, links)
    direct = DenseKernel.for_model(model, links) or ThresholdKernel(lists)
    return Kernels(Probe.of(model, links), steady, (direct, WaitingKernel(lists)))


def choose(kernels: Kernels, replicas: Replicas, done: int, steps: int) -> tuple[Kernel, int]:
    """The kernel and the length of the next stretch, with ``steps`` still to take."""
    costs: dict[Kernel, Cost] = {}

    def nanoseconds(kernel: Kernel) -> float:
        if kernel not in costs:
            costs[kernel] = kernel.cost(replicas)
        return replicas.count * (costs[kernel].setup + steps * costs[kernel].step)

    usual = (*kernels.steady, *kernels.adaptive)[0]
    if nanoseconds(usual) < _LEAST_SAVING:
        return usual, steps
    best = min([*kernels.steady, *kernels.adaptive], key=nanoseconds)
    steady = min(kernels.steady, key=nanoseconds, default=best)
    # The probe can miss rare flips, so a small saving is not worth the risk.
    if nanoseconds(steady) - nanoseconds(best) < _LEAST_SAVING:
        best = steady
    if not done and best is not steady:
        # A state from another temperature, such as all spins up, may flip far more in a moment.
        return steady, min(_SETTLING_SWEEPS * replicas.eta, steps)
    (setup, step), steady_step = costs[best], costs[steady].step
    # Acceptance moves fastest when a phase begins, so stretches start short and grow.
    least = _SHORTEST_STRETCH / replicas.count / steady_step
    most = _LONGEST_STRETCH / replicas.count / step
    length = int(max(least, _SETUPS_A_STRETCH * setup / step, min(_GROWTH * done, most)))
    if best is not steady:
        length = min(length, int(_FORESIGHT * max(steady_step / step, _LEAST_LEAD) * done))
    return best, steps if steps < 2 * length else length


def advance(model: IsingModel, up: Bytes, beta: float, proposals: Ints, stream: Stream) -> None:
    """Give each replica its number of non-idle steps, in place."""
    kernels = kernels_for(model)
    for first in range(0, len(proposals), kernels.together):
        group: slice | Ints = slice(first, first + kernels.together)
        left, done = proposals[group].copy(), 0
        if 2 * left.min() < left.max():
            # Lanes wait for the longest run among them, so like goes with like.
            order = np.argsort(-left, kind="stable")[: np.count_nonzero(left)]
            group, left = first + order, left[order]
        spins = np.ascontiguousarray(up[:, group])
        while most := int(left.max()):
            replicas = Replicas(spins, beta, kernels.probe)
            kernel, length = choose(kernels, replicas, done, most)
            stretch = np.minimum(left, length)
            left -= stretch
            kernel.run(replicas, stretch, stream)
            done += length
        up[:, group] = spins


def drive_pairs(
    model: IsingModel, spins: Bytes, beta: float, steps: int, mirror: bool, stream: Stream
) -> tuple[Ints, Ints]:
    """Drive pairs until they meet, in place. Returns the steps each took, and its sites apart."""
    kernels, (eta, count) = kernels_for(model), spins.shape
    apart = ((spins ^ spins >> 1) & 1).sum(axis=0, dtype=np.int32).astype(np.int64)
    if mirror:
        spins ^= 2 * (apart > eta // 2).view(np.uint8)
        apart = np.minimum(apart, eta - apart)
    taken = np.zeros(count, np.int64)
    for first in range(0, count, kernels.together):
        group, done = slice(first, first + kernels.together), 0
        while done < steps and (live := first + np.flatnonzero(apart[group])).size:
            distances = apart[live]
            pairs = Replicas(spins.take(live, axis=1), beta, kernels.probe, distances, mirror)
            kernel, length = choose(kernels, pairs, done, steps - done)
            left = np.full(len(live), length)
            kernel.run(pairs, left, stream)
            # A slice is written ten times as fast as a list of columns.
            columns = group if len(live) == len(apart[group]) else live
            spins[:, columns], apart[live] = pairs.spins, distances
            taken[live] += length - left
            done += length
    return taken, apart
