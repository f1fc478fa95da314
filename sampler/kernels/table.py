"""The chain on sparse graphs, by table look-up, with no branch on whether a flip is accepted.

A site's spin and its neighbours' make a short binary number, and a table gives the first eight
digits of the flip's probability. Only when the uniform ties with those, or the site has too many
neighbours for a table, is the probability computed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import hot_kernel, inlined, kernel, subroutine
from boltzsweep.sampler.model import Floats, Ints, IsingModel
from boltzsweep.sampler.structure import Adjacency

from .draws import Draws, refill, whole_uniform
from .lanes import likely
from .replicas import Bytes, Cost, Replicas
from .rows import Rows, padded
from .streams import Stream

Cells = NDArray[Any]
"""A replica's spins. A partner's lie 16 bits higher, so one pass makes the numbers of both."""

_WIDTHS = (2, 3, 4, 6, 8, 10)
# What a mispredicted branch into a row's overflow costs, in neighbours looked up.
_OVERFLOW_COST = 16
_MAX_DEGREE = 11
_MAX_UNTABLED_SHARE = 0.03
_MAX_BYTES_A_SITE, _MAX_BYTES = 1024, 2**26
_OVERFLOWS, _NO_TABLE = np.uint32(2**31), np.uint32(2**32 - 1)
_PARTNER = 16
_BOTH = 1 << _PARTNER | 1


class _Graph(NamedTuple):
    rows: Rows
    """A short row is padded with η, where the spin stays 0."""
    overflow: Rows
    starts: NDArray[np.uint32]
    """Where each site's table starts, plus ``_OVERFLOWS`` if its row is too short."""
    links: Adjacency
    fields: Floats


@dataclass(frozen=True, eq=False)
class TableKernel:
    graph: _Graph
    table: Callable[[float], Bytes]
    lookups: float
    """What a step costs, in neighbours looked up."""

    @classmethod
    def for_model(cls, model: IsingModel, links: Adjacency) -> "TableKernel | None":
        eta, degree = model.eta, np.diff(links.start)
        tabled = degree <= _MAX_DEGREE
        if (~tabled).mean() > _MAX_UNTABLED_SHARE:
            return None
        # Sites of a lattice share one table, which then stays in the cache.
        couplings = padded(links, links.coupling, 0, degree[tabled].max())
        owner = _first_alike(np.column_stack([couplings, model.fields, degree]))
        sizes = np.where(tabled & (owner == np.arange(eta)), 2 << degree.clip(max=_MAX_DEGREE), 0)
        size = int(sizes.sum())
        if size > min(_MAX_BYTES_A_SITE * eta, _MAX_BYTES):
            return None
        lookups, width = min((w + _OVERFLOW_COST * (degree > w).mean(), w) for w in _WIDTHS)
        parts = np.hsplit(padded(links, links.neighbour, eta, _MAX_DEGREE), [width])
        starts = (np.cumsum(sizes) - sizes)[owner] + _OVERFLOWS * (degree > width)
        starts[~tabled] = _NO_TABLE
        rows, overflow = map(Rows.of, parts)
        graph = _Graph(rows, overflow, starts.astype(np.uint32), links, model.fields.copy())
        # Every block of a chain passes through the same few temperatures.
        remembered = lru_cache(min(2 * _MAX_BYTES // size, 64))
        table = remembered(partial(_tabulate, links, graph.fields, sizes))
        return cls(graph, table, lookups + 3 * degree[~tabled].sum() / eta)

    def cost(self, replicas: Replicas) -> Cost:
        return Cost(2 * replicas.eta + 200, 1.5 * replicas.copies + 0.35 * self.lookups)

    def run(self, replicas: Replicas, left: Ints, stream: Stream) -> None:
        cells = np.zeros(replicas.eta + 1, np.uint8 if replicas.apart is None else np.uint32)
        pairs, beta = (replicas.apart, replicas.most_apart), replicas.beta
        draws = Draws.of(stream)
        _run(replicas.spins, left, *pairs, self.graph, self.table(beta), beta, cells, draws)


def _first_alike(rows: Floats) -> Ints:
    """For each row, the index of the first that equals it."""
    as_bytes = rows.view(f"V{rows[0].nbytes}").ravel()
    _, first, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    return first[which]


@inlined
def _probability(beta: float, spin: int, local_field: float) -> float:
    return math.exp(min(-2 * beta * (2.0 * spin - 1) * local_field, 0.0))


@kernel
def _tabulate(links: Adjacency, fields: Floats, sizes: Ints, beta: float) -> Bytes:
    """Bit 0 of an entry's number is the site's spin, and bit k + 1 its neighbour k."""
    table, filled = np.empty(sizes.sum(), np.uint8), 0
    for site in range(len(fields)):
        first, degree = links.start[site], links.start[site + 1] - links.start[site]
        for entry in range(sizes[site]):
            local_field = fields[site]
            for slot in range(degree):
                local_field += links.coupling[first + slot] * (2.0 * (entry >> (slot + 1) & 1) - 1)
            table[filled] = min(int(256 * _probability(beta, entry & 1, local_field)), 255)
            filled += 1
    return table


@subroutine
def _accepts_exactly(
    cells: Cells, shift: int, site: int, spin: int, graph: _Graph, beta: float, uniform: float
) -> bool:
    links, local_field = graph.links, graph.fields[site]
    for slot in range(links.start[site], links.start[site + 1]):
        up = cells[links.neighbour[slot]] >> shift & 1
        local_field += links.coupling[slot] * (2.0 * up - 1)
    return uniform < _probability(beta, spin, local_field)


@inlined
def _extended(number: np.uint64, cells: Cells, rows: Rows, site: np.uint64) -> np.uint64:
    """Append the spins of a site's row as lower digits, its first neighbour last."""
    width = len(rows.slots)
    for slot in range(width):
        neighbour = rows.neighbours[site * np.uint64(width) + np.uint64(width - 1 - slot)]
        number = np.uint64(2) * number + cells[neighbour]
    return number


@inlined
def _locate(cells: Cells, site: np.uint64, graph: _Graph) -> tuple[bool, np.uint64, np.uint64]:
    """Whether the site has a table, where it starts, and the number that the neighbours make."""
    start, number, tabled = graph.starts[site], np.uint64(0), True
    if not likely(start < _OVERFLOWS):
        start, tabled = np.uint32(start ^ _OVERFLOWS), start != _NO_TABLE
        number = _extended(number, cells, graph.overflow, site)
    return tabled, np.uint64(start), _extended(number, cells, graph.rows, site)


@inlined
def _flips(cells: Cells, graph: _Graph, table: Bytes, beta: float, draws: Draws, turn: int) -> bool:
    site, leading = np.uint64(draws.sites[turn]), np.uint8(draws.noise[turn] >> 8)
    tabled, start, number = _locate(cells, site, graph)
    if tabled:
        digits = table[start + np.uint64(2) * number + cells[site]]
        if likely(leading != digits):
            return leading < digits
    return _accepts_exactly(cells, 0, site, cells[site], graph, beta, whole_uniform(draws, turn))


@inlined
def _pair_flips(
    cells: Cells, graph: _Graph, table: Bytes, beta: float, draws: Draws, turn: int
) -> int:
    """The bits of the site's cell that change. Only a copy whose spin is ``spin`` can flip."""
    site, leading = np.uint64(draws.sites[turn]), np.uint8(draws.noise[turn] >> 8)
    spin = np.uint64(draws.noise[turn] & 1)
    offered = ~(np.int64(cells[site]) ^ -np.int64(spin))
    tabled, start, numbers = _locate(cells, site, graph)
    if tabled:
        own = table[start + spin + np.uint64(2) * np.uint16(numbers)]
        other = table[start + spin + np.uint64(2) * (numbers >> np.uint64(_PARTNER))]
        if likely(leading != own) and likely(leading != other):
            return offered & ((leading < own) + ((leading < other) << _PARTNER))
    uniform = whole_uniform(draws, turn)
    first = _accepts_exactly(cells, np.int64(0), site, spin, graph, beta, uniform)
    second = _accepts_exactly(cells, np.int64(_PARTNER), site, spin, graph, beta, uniform)
    return offered & (first + (second << _PARTNER))


@inlined
def _differs(cell: int) -> int:
    return (cell ^ cell >> _PARTNER) & 1


@hot_kernel
def _run(
    spins: Bytes,
    left: Ints,
    apart: Ints | None,
    most_apart: int,
    graph: _Graph,
    table: Bytes,
    beta: float,
    cells: Cells,
    draws: Draws,
) -> None:
    eta = len(spins)
    for replica in range(len(left)):
        for index in range(eta):
            cells[index] = spins[index, replica] * (1 << _PARTNER - 1 | 1) & _BOTH
        distance = 1
        if apart is not None:
            distance = apart[replica]
        while left[replica] and distance:
            for turn in range(refill(draws, eta, left[replica])):
                site = np.uint64(draws.sites[turn])
                if apart is None:
                    cells[site] ^= _flips(cells, graph, table, beta, draws, turn)
                else:
                    before = np.int64(cells[site])
                    after = before ^ _pair_flips(cells, graph, table, beta, draws, turn)
                    cells[site] = after
                    distance += _differs(after) - _differs(before)
                    if not likely(np.uint64(distance - 1) < np.uint64(most_apart)):
                        if not distance:
                            break
                        distance = eta - distance
                        for index in range(eta):
                            cells[index] ^= 1 << _PARTNER
            left[replica] -= turn + 1
        if apart is not None:
            apart[replica] = distance
        for index in range(eta):
            spins[index, replica] = cells[index] & 1 | cells[index] >> _PARTNER << 1
