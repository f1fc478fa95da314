"""The chain on sparse graphs, one replica after another, by table look-up.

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

from boltzsweep.sampler.compiled import hot_kernel, inlined, kernel
from boltzsweep.sampler.model import Floats, Ints, IsingModel
from boltzsweep.sampler.observables import Up
from boltzsweep.sampler.structure import Adjacency, adjacency

from .lanes import Planes, likely
from .streams import BUFFER, Stream, fill, scalar_block, split_word

Bytes = NDArray[np.uint8]
Indices = NDArray[np.uint32]

_WIDTHS = (2, 3, 4, 6, 8, 10)
# What a mispredicted branch into a row's overflow costs, in neighbours looked up.
_OVERFLOW_COST = 16
_MAX_DEGREE = 11
_MAX_UNTABLED_SHARE = 0.03
_MAX_BYTES_A_SITE, _MAX_BYTES = 1024, 2**26
_OVERFLOWS, _NO_TABLE = np.uint32(2**31), np.uint32(2**32 - 1)


class _Rows(NamedTuple):
    """Some neighbours of each site. A short row is padded with η, where the spin stays 0."""

    slots: tuple[int, ...]
    """As long as a row: a tuple's length is known to the compiler, which unrolls the loop."""
    neighbours: NDArray[Any]


class _Graph(NamedTuple):
    rows: _Rows
    overflow: _Rows
    starts: Indices
    """Where each site's table starts, plus ``_OVERFLOWS`` if its row is too short."""
    links: Adjacency
    fields: Floats


class _Draws(NamedTuple):
    uniforms: NDArray[np.uint64]
    choices: Indices
    leading: Bytes
    """The first eight digits of each uniform."""


@dataclass(frozen=True, eq=False)
class SparseKernel:
    graph: _Graph
    table: Callable[[float], Bytes]
    block: int

    @classmethod
    def for_model(cls, model: IsingModel) -> "SparseKernel | None":
        links, eta = adjacency(model), model.eta
        degree = np.diff(links.start)
        tabled = degree <= _MAX_DEGREE
        if (~tabled).mean() > _MAX_UNTABLED_SHARE:
            return None
        # Sites of a lattice share one table, which then stays in the cache.
        couplings = _padded(links, links.coupling, 0, degree[tabled].max())
        owner = _first_alike(np.column_stack([couplings, model.fields, degree]))
        sizes = np.where(tabled & (owner == np.arange(eta)), 2 << degree.clip(max=_MAX_DEGREE), 0)
        size = int(sizes.sum())
        if size > min(_MAX_BYTES_A_SITE * eta, _MAX_BYTES):
            return None
        width = min(_WIDTHS, key=lambda w: w + _OVERFLOW_COST * (degree > w).mean())
        neighbours = links.neighbour.astype(np.uint16 if eta < 2**16 else np.uint32)
        parts = np.hsplit(_padded(links, neighbours, eta, _MAX_DEGREE), [width])
        rows, overflow = (_Rows((0,) * part.shape[1], part.flatten()) for part in parts)
        starts = (np.cumsum(sizes) - sizes)[owner] + _OVERFLOWS * (degree > width)
        starts[~tabled] = _NO_TABLE
        graph = _Graph(rows, overflow, starts.astype(np.uint32), links, model.fields.copy())
        # Every block of a chain passes through the same few temperatures.
        remembered = lru_cache(min(2 * _MAX_BYTES // size, 64))
        table = remembered(partial(_tabulate, links, graph.fields, sizes))
        return cls(graph, table, scalar_block(eta))

    def advance(self, up: Up, beta: float, proposals: Ints, stream: Stream) -> None:
        spins = _by_replica(up)
        _advance(spins, self.graph, self.table(beta), beta, proposals, _scratch(), stream.state)
        up[:] = spins[:, :-1].T

    def couple(self, up: Up, partner: Up, beta: float, steps: Ints, stream: Stream) -> Ints:
        xs, ys, left = _by_replica(up), _by_replica(partner), steps.copy()
        _couple(xs, ys, self.graph, self.table(beta), beta, left, _scratch(), stream.state)
        up[:], partner[:] = xs[:, :-1].T, ys[:, :-1].T
        return left


def _padded(links: Adjacency, values: NDArray[Any], filler: int, width: int) -> NDArray[Any]:
    """A row for each site, holding the values of its first ``width`` edges."""
    degree = np.diff(links.start)
    rows = np.full((len(degree), width), filler, values.dtype)
    for slot in range(width):
        rows[degree > slot, slot] = values[links.start[:-1][degree > slot] + slot]
    return rows


def _first_alike(rows: Floats) -> Ints:
    """For each row, the index of the first that equals it."""
    as_bytes = rows.view(f"V{rows[0].nbytes}").ravel()
    _, first, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    return first[which]


def _by_replica(up: Up) -> Bytes:
    spins = np.zeros((up.shape[1], len(up) + 1), np.uint8)
    spins[:, :-1] = up.T
    return spins


def _scratch() -> _Draws:
    return _Draws(np.empty(BUFFER, "u8"), np.empty(BUFFER, "u4"), np.empty(BUFFER, "u1"))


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


@inlined
def _draw(state: Planes, draws: _Draws, choices: int) -> None:
    fill(state, draws.uniforms)
    for turn in range(BUFFER):
        draws.choices[turn], uniform = split_word(draws.uniforms[turn], np.uint64(choices))
        draws.uniforms[turn], draws.leading[turn] = uniform, uniform >> np.uint64(56)


@hot_kernel
def _accepts_exactly(
    spins: Bytes, site: int, links: Adjacency, own_field: float, beta: float, uniform: np.uint64
) -> bool:
    local_field = own_field
    for slot in range(links.start[site], links.start[site + 1]):
        local_field += links.coupling[slot] * (2.0 * spins[links.neighbour[slot]] - 1)
    return (uniform >> np.uint64(11)) * 2.0**-53 < _probability(beta, spins[site], local_field)


@inlined
def _extended(number: np.uint64, spins: Bytes, rows: _Rows, site: np.uint64) -> np.uint64:
    """Append the spins of a site's row as lower digits, its first neighbour last."""
    width = len(rows.slots)
    for slot in range(width):
        neighbour = rows.neighbours[site * np.uint64(width) + np.uint64(width - 1 - slot)]
        number = np.uint64(2) * number + spins[neighbour]
    return number


@inlined
def _accepts(
    spins: Bytes,
    site: np.uint64,
    graph: _Graph,
    table: Bytes,
    beta: float,
    draws: _Draws,
    turn: int,
) -> bool:
    start, number, tabled = graph.starts[site], np.uint64(0), True
    if not likely(start < _OVERFLOWS):
        start, tabled = np.uint32(start ^ _OVERFLOWS), start != _NO_TABLE
        number = _extended(number, spins, graph.overflow, site)
    number = _extended(number, spins, graph.rows, site)
    if tabled:
        digits = table[np.uint64(start) + np.uint64(2) * number + spins[site]]
        if likely(draws.leading[turn] != digits):
            return draws.leading[turn] < digits
    return _accepts_exactly(
        spins, site, graph.links, graph.fields[site], beta, draws.uniforms[turn]
    )


@hot_kernel
def _advance(
    states: Bytes,
    graph: _Graph,
    table: Bytes,
    beta: float,
    proposals: Ints,
    draws: _Draws,
    state: Planes,
) -> None:
    for replica in range(len(states)):
        spins = states[replica]
        for left in range(proposals[replica], 0, -BUFFER):
            _draw(state, draws, len(graph.fields))
            for turn in range(min(left, BUFFER)):
                site = np.uint64(draws.choices[turn])
                spins[site] ^= _accepts(spins, site, graph, table, beta, draws, turn)


@hot_kernel
def _couple(
    xs: Bytes,
    ys: Bytes,
    graph: _Graph,
    table: Bytes,
    beta: float,
    left: Ints,
    draws: _Draws,
    state: Planes,
) -> None:
    eta, one = len(graph.fields), np.uint64(1)
    for replica in range(len(xs)):
        x, y, since_check, apart = xs[replica], ys[replica], 0, np.uint8(1)
        while left[replica] and apart:
            count = min(left[replica], BUFFER)
            left[replica] -= count
            _draw(state, draws, 2 * eta)
            for turn in range(count):
                choice = np.uint64(draws.choices[turn])
                site, value = choice >> one, np.uint8(choice & one)
                x[site] ^= (x[site] ^ value) & _accepts(x, site, graph, table, beta, draws, turn)
                y[site] ^= (y[site] ^ value) & _accepts(y, site, graph, table, beta, draws, turn)
            since_check += count
            if since_check >= eta:
                since_check, apart = 0, np.uint8(0)
                for index in range(eta):
                    apart |= x[index] ^ y[index]
