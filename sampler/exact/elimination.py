"""Exact draws and means of any model of small treewidth, by summing out one spin at a time.

Summing out a spin leaves a table over its remaining neighbours, its scope, and gives the spin's law
given those. Drawing runs through the spins in the opposite order.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from boltzsweep.sampler.compiled import kernel
from boltzsweep.sampler.model import Floats, Ints, IsingModel
from boltzsweep.sampler.observables import Up
from boltzsweep.sampler.structure import adjacency

# At these limits one temperature takes a few seconds and under a gigabyte.
MAX_WIDTH, _MAX_ENTRIES, _MAX_SPINS = 22, 2**25, 20_000
_MAX_SPINS_BY_FILL = 2000

Neighbours = list[set[int]]
Scopes = dict[int, set[int]]
"""Each spin's scope, in the order of elimination."""


class _Table(NamedTuple):
    """For each state of a scope, what the spins already summed out contribute."""

    scope: list[int]
    log_weight: Floats
    energy: Floats
    spin_sum: Floats


class _Solution(NamedTuple):
    chances: Floats
    """Of each spin being up given its scope: one table after another, in the order of summing."""
    energy: float
    magnetization: float


@dataclass(frozen=True, eq=False)
class Elimination:
    model: IsingModel
    scopes: dict[int, list[int]]
    """Each scope is itself in the order of elimination."""

    @classmethod
    def for_model(cls, model: IsingModel) -> "Elimination | None":
        if model.eta > _MAX_SPINS or len(model.edges) > MAX_WIDTH * model.eta:
            return None
        scores = [_by_degree, _by_number]
        if model.eta <= _MAX_SPINS_BY_FILL:
            scores.append(_by_fill)
        orders = [order for score in scores if (order := _greedy_order(model, score))]
        if not orders:
            return None
        best = min(orders, key=lambda order: sum(2 ** len(scope) for scope in order.values()))
        place = {site: number for number, site in enumerate(best)}
        return cls(model, {site: sorted(best[site], key=place.__getitem__) for site in best})

    @property
    def entries(self) -> int:
        return sum(2 ** len(scope) for scope in self.scopes.values())

    def draw_work(self, beta: float) -> float:
        return 10 * self.model.eta

    def means(self, beta: float) -> tuple[float, float]:
        """The energy and the magnetization."""
        return _solve(self, beta)[1:]

    def draw(self, beta: float, replicas: int, random: np.random.RandomState) -> Up:
        return _draw(
            np.fromiter(self.scopes, np.int64),
            np.fromiter(map(len, self.scopes.values()), np.int64),
            np.fromiter(chain.from_iterable(self.scopes.values()), np.int64),
            _solve(self, beta).chances,
            random.random_sample((self.model.eta, replicas)),
        )


def _by_degree(graph: Neighbours, site: int) -> int:
    return len(graph[site])


def _by_number(graph: Neighbours, site: int) -> int:
    """Row by row, on a lattice: narrower than the greedy orders on strips and squares."""
    return site


def _by_fill(graph: Neighbours, site: int) -> int:
    """Twice the number of edges that summing out the site would add."""
    return sum(len(graph[site] - graph[other]) - 1 for other in graph[site])


def _greedy_order(model: IsingModel, score: Callable[[Neighbours, int], int]) -> Scopes | None:
    """Always sum out the spin of least score. None if the tables would be too large."""
    start, neighbour, _ = adjacency(model)
    graph = [set(row.tolist()) for row in np.split(neighbour, start[1:-1])]
    scores = [score(graph, site) for site in range(model.eta)]
    heap = sorted(zip(scores, range(model.eta), strict=True))
    scopes: Scopes = {}
    entries = 0
    while heap:
        value, site = heapq.heappop(heap)
        if site in scopes or value != scores[site]:
            continue
        scope = scopes[site] = graph[site]
        entries += 2 ** len(scope)
        if len(scope) > MAX_WIDTH or entries > _MAX_ENTRIES:
            return None
        for other in scope:
            graph[other] |= scope
            graph[other] -= {other, site}
        for other in scope:
            scores[other] = score(graph, other)
            heapq.heappush(heap, (scores[other], other))
    return scopes


@lru_cache(maxsize=2)
def _solve(elimination: Elimination, beta: float) -> _Solution:
    model, scopes = elimination.model, elimination.scopes
    start, neighbour, coupling = adjacency(model)
    waiting: dict[int, list[_Table]] = {site: [] for site in scopes}
    chances, filled = np.empty(elimination.entries), 0
    total_energy = total_spin = 0.0
    for site, scope in scopes.items():
        row = slice(start[site], start[site + 1])
        bonds = dict(zip(neighbour[row].tolist(), coupling[row].tolist(), strict=True))
        field = model.fields[site : site + 1]
        for other in reversed(scope):
            field = np.concatenate([field - bonds.get(other, 0), field + bonds.get(other, 0)])
        field = field.reshape((2,) * len(scope))

        # The first axis is the site's own spin: down, then up.
        energy = np.stack([field, -field])
        log_weight, spin_sum = -beta * energy, np.ones_like(energy)
        spin_sum[0] = -1
        for table in waiting.pop(site):
            shape = [2 if spin in table.scope else 1 for spin in (site, *scope)]
            log_weight += table.log_weight.reshape(shape)
            energy += table.energy.reshape(shape)
            spin_sum += table.spin_sum.reshape(shape)

        gap = log_weight[1] - log_weight[0]
        odds = np.exp(-abs(gap))
        up = np.where(gap > 0, 1, odds) / (1 + odds)
        chances[filled : filled + up.size] = up.ravel()
        filled += up.size
        summed = log_weight.max(axis=0) + np.log1p(odds)
        mean_energy, mean_spin = (x[0] + up * (x[1] - x[0]) for x in (energy, spin_sum))
        if scope:
            waiting[scope[0]].append(_Table(scope, summed - summed.max(), mean_energy, mean_spin))
        else:
            total_energy, total_spin = total_energy + mean_energy, total_spin + mean_spin
    return _Solution(chances, float(total_energy), float(total_spin) / model.eta)


@kernel
def _draw(sites: Ints, widths: Ints, scopes: Ints, chances: Floats, uniforms: Floats) -> Up:
    up = np.empty(uniforms.shape, np.uint8)
    table, first = len(chances), len(scopes)
    for turn in range(len(sites) - 1, -1, -1):
        site, width = sites[turn], widths[turn]
        table, first = table - (1 << width), first - width
        for replica in range(uniforms.shape[-1]):
            entry = 0
            for slot in range(first, first + width):
                entry = 2 * entry + up[scopes[slot], replica]
            up[site, replica] = uniforms[site, replica] < chances[table + entry]
    return up
