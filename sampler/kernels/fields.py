"""The chain on any model, with every site's rise kept current.

Metropolis flips spin s in local field h when its rise sh is below the limit −log(u)/2β. The first
digits of u bracket that limit, so a rejection costs one comparison, and a flip one pass over the
site's neighbours.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import hot_kernel, inlined, subroutine
from boltzsweep.sampler.model import Floats, Ints, IsingModel
from boltzsweep.sampler.structure import Adjacency

from .draws import Draws, refill, whole_uniform
from .lanes import likely
from .replicas import Bytes, Cost, Replicas
from .streams import Stream

Indices = NDArray[np.uint32]

# From this share of all pairs on, whole rows of the matrix are faster than lists of neighbours.
_DENSE = 1 / 6
# Rises are summed afresh after this many steps a site, so rounding errors cannot build up.
REFRESH = 256
_BRACKET_DIGITS = 10
_MINUS_LOGS = np.append(np.inf, -np.log(np.arange(1, 2**_BRACKET_DIGITS + 1) / 2**_BRACKET_DIGITS))


class Graph(NamedTuple):
    start: Indices
    neighbour: Indices
    """Empty if each row lists a coupling for every site."""
    coupling: Floats
    fields: Floats


class Copies(NamedTuple):
    """The ±1 spins and the rises of a replica, x, and of its partner, y."""

    x: Floats
    x_rises: Floats
    y: Floats
    y_rises: Floats


@dataclass(frozen=True, eq=False)
class FieldsKernel:
    model: IsingModel
    links: Adjacency

    @classmethod
    def for_model(cls, model: IsingModel, links: Adjacency) -> "FieldsKernel":
        return cls(model, links)

    @property
    def is_dense(self) -> bool:
        return len(self.links.neighbour) >= _DENSE * self.model.eta**2

    @cached_property
    def graph(self) -> Graph:
        (start, neighbour, coupling), eta = self.links, self.model.eta
        if self.is_dense:
            matrix = np.zeros((eta, eta))
            matrix[np.repeat(np.arange(eta), np.diff(start)), neighbour] = coupling
            start, neighbour, coupling = eta * np.arange(eta + 1), neighbour[:0], matrix.ravel()
        indices = start.astype(np.uint32), neighbour.astype(np.uint32)
        return Graph(*indices, coupling, self.model.fields.copy())

    @cached_property
    def spread_cost(self) -> float:
        """Nanoseconds to pass one flip on. A loop of uneven length mispredicts its end."""
        if self.is_dense:
            return 4 + 0.2 * self.model.eta
        degree = np.diff(self.links.start)
        return 2 + 0.7 * degree.mean() + 5 * (degree != np.median(degree)).mean()

    def cost(self, replicas: Replicas) -> Cost:
        setup = replicas.copies * replicas.eta * self.spread_cost + 200
        flips = replicas.acceptance
        mispredicted = min(flips, 1 - flips)
        return Cost(
            setup, 0.6 + 0.6 * replicas.copies + 10 * mispredicted + flips * self.spread_cost
        )

    def run(self, replicas: Replicas, left: Ints, stream: Stream) -> None:
        scale = 0.5 / max(replicas.beta, 1e-300)
        copies = Copies(*np.empty((4, replicas.eta)))
        pairs = replicas.apart, replicas.most_apart
        _run(
            replicas.spins,
            left,
            *pairs,
            self.graph,
            scale * _MINUS_LOGS,
            scale,
            copies,
            Draws.of(stream),
        )


@inlined
def _spread(graph: Graph, site: np.uint64, change: float, spins: Floats, rises: Floats) -> None:
    """Pass a change of one spin on to its neighbours' rises."""
    first = np.uint64(graph.start[site])
    if len(graph.neighbour):
        slot, end = first, np.uint64(graph.start[site + np.uint64(1)])
        while slot < end:
            other = graph.neighbour[slot]
            rises[other] += change * graph.coupling[slot] * spins[other]
            slot += np.uint64(1)
    elif len(graph.coupling):
        for other in range(len(rises)):
            rises[other] += change * graph.coupling[first + np.uint64(other)] * spins[other]


@inlined
def flip(graph: Graph, site: np.uint64, spins: Floats, rises: Floats) -> None:
    spins[site], rises[site] = -spins[site], -rises[site]
    _spread(graph, site, 2 * spins[site], spins, rises)


@subroutine
def _sum_rises(graph: Graph, spins: Floats, rises: Floats) -> None:
    for site in range(len(spins)):
        rises[site] = graph.fields[site] * spins[site]
    for site in range(len(spins)):
        _spread(graph, np.uint64(site), spins[site], spins, rises)


@inlined
def sum_rises(graph: Graph, copies: Copies, apart: Ints | None) -> None:
    _sum_rises(graph, copies.x, copies.x_rises)
    if apart is not None:
        _sum_rises(graph, copies.y, copies.y_rises)


@subroutine
def unpack(spins: Bytes, replica: int, copies: Copies) -> None:
    for site in range(len(spins)):
        both = spins[site, replica]
        copies.x[site], copies.y[site] = 2 * (both & 1) - 1, (both & 2) - 1


@subroutine
def pack(spins: Bytes, replica: int, copies: Copies) -> None:
    for site in range(len(spins)):
        spins[site, replica] = (copies.x[site] > 0) + 2 * (copies.y[site] > 0)


@inlined
def offered_rises(copies: Copies, site: np.uint64, value: int) -> tuple[float, float]:
    """Each copy's rise, which is infinite for a copy that has the offered value already."""
    x, y, offer = copies.x[site], copies.y[site], (-math.inf, math.inf)[value]
    return max(copies.x_rises[site], x * offer), max(copies.y_rises[site], y * offer)


@inlined
def flip_pair(
    graph: Graph, copies: Copies, site: np.uint64, flips: tuple[bool, bool], apart: int, most: int
) -> int:
    """Flip either copy or both, apply the mirror, and return the number of sites apart."""
    x, x_rises, y, y_rises = copies
    apart -= x[site] != y[site]
    if flips[0]:
        flip(graph, site, x, x_rises)
    if flips[1]:
        flip(graph, site, y, y_rises)
    apart += x[site] != y[site]
    if likely(apart <= most):
        return apart
    for other in range(len(y)):
        y[other] = -y[other]
    return len(y) - apart


@hot_kernel
def _run(
    spins: Bytes,
    left: Ints,
    apart: Ints | None,
    most_apart: int,
    graph: Graph,
    limits: Floats,
    scale: float,
    copies: Copies,
    draws: Draws,
) -> None:
    eta = len(spins)
    for replica in range(len(left)):
        unpack(spins, replica, copies)
        fresh_for, distance = 0, 1
        if apart is not None:
            distance = apart[replica]
        while left[replica] and distance:
            if fresh_for <= 0:
                sum_rises(graph, copies, apart)
                fresh_for = REFRESH * eta
            for turn in range(refill(draws, eta, left[replica])):
                site = np.uint64(draws.sites[turn])
                leading = np.uint64(draws.noise[turn] >> 16 - _BRACKET_DIGITS)
                if apart is None:
                    rise = other = copies.x_rises[site]
                else:
                    rise, other = offered_rises(copies, site, draws.noise[turn] & 1)
                if likely(min(rise, other) >= limits[leading]):
                    continue
                limit, highest = limits[leading + np.uint64(1)], limits[leading]
                if ((limit <= rise) & (rise < highest)) | ((limit <= other) & (other < highest)):
                    limit = -scale * math.log(whole_uniform(draws, turn))
                if apart is None:
                    if rise < limit:
                        flip(graph, site, copies.x, copies.x_rises)
                else:
                    flips = rise < limit, other < limit
                    distance = flip_pair(graph, copies, site, flips, distance, most_apart)
                    if not distance:
                        break
            left[replica] -= turn + 1
            fresh_for -= turn + 1
        if apart is not None:
            apart[replica] = distance
        pack(spins, replica, copies)
