"""The chain on any model, one replica after another, with every site's local field kept current.

Metropolis flips spin s in local field h when sh < −log(u)/2β. Sites and those limits are prepared
in vectorised batches, so a rejection costs one comparison, and a flip one pass over its neighbours.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import fused, hot_kernel, inlined
from boltzsweep.sampler.model import Floats, Ints, IsingModel
from boltzsweep.sampler.observables import Up
from boltzsweep.sampler.structure import adjacency

from .lanes import Planes
from .streams import BUFFER, Stream, fill, scalar_block, split_word

Indices = NDArray[np.uint32]

# From this share of all pairs on, whole rows of the matrix are faster than lists of neighbours.
_DENSE = 1 / 6
# Fields are summed afresh after this many proposals a site, so rounding errors cannot build up.
_REFRESH = 256
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10, -1, -1))


class _Graph(NamedTuple):
    start: Indices
    neighbour: Indices
    """Empty if each row lists a coupling for every site."""
    coupling: Floats
    fields: Floats


class _Draws(NamedTuple):
    words: NDArray[np.uint64]
    choices: Indices
    limits: Floats


@dataclass(frozen=True, eq=False)
class GraphKernel:
    graph: _Graph
    block: int

    @classmethod
    def for_model(cls, model: IsingModel) -> "GraphKernel":
        (start, neighbour, coupling), eta = adjacency(model), model.eta
        if len(neighbour) >= _DENSE * eta**2:
            matrix = np.zeros((eta, eta))
            matrix[np.repeat(np.arange(eta), np.diff(start)), neighbour] = coupling
            start, neighbour, coupling = eta * np.arange(eta + 1), neighbour[:0], matrix.ravel()
        indices = start.astype(np.uint32), neighbour.astype(np.uint32)
        return cls(_Graph(*indices, coupling, model.fields.copy()), scalar_block(eta))

    def advance(self, up: Up, beta: float, proposals: Ints, stream: Stream) -> None:
        spins = _signs(up)
        _advance(spins, np.empty(len(up)), self.graph, beta, proposals, _scratch(), stream.state)
        up[:] = spins.T > 0

    def couple(self, up: Up, partner: Up, beta: float, steps: Ints, stream: Stream) -> Ints:
        xs, ys, left = _signs(up), _signs(partner), steps.copy()
        _couple(xs, ys, np.empty((2, len(up))), self.graph, beta, left, _scratch(), stream.state)
        up[:], partner[:] = xs.T > 0, ys.T > 0
        return left

    def meet(
        self, up: Up, partner: Up, beta: float, limit: int, mirror: bool, stream: Stream
    ) -> Ints:
        xs, ys, met = _signs(up), _signs(partner), np.empty(up.shape[1], np.int64)
        local = np.empty((2, len(up)))
        _meet(xs, ys, local, self.graph, beta, limit, mirror, met, _scratch(), stream.state)
        up[:], partner[:] = xs.T > 0, ys.T > 0
        return met


def _signs(up: Up) -> Floats:
    return 2.0 * up.T.copy() - 1


def _scratch() -> _Draws:
    return _Draws(np.empty(BUFFER, "u8"), np.empty(BUFFER, "u4"), np.empty(BUFFER))


@fused
def minus_log(uniform: np.uint64) -> float:
    """−log(uniform/2^64) to rounding error, in a form that vectorises, which libm's does not."""
    bits = np.float64(np.int64(uniform >> np.uint64(1)) | 1).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square, series = ratio * ratio, 0.0
    for index in range(len(_ATANH_SERIES)):
        series = series * square + _ATANH_SERIES[index]
    return (63 - exponent) * math.log(2) - ratio * series


@hot_kernel
def _draw(state: Planes, draws: _Draws, choices: int, beta: float) -> None:
    fill(state, draws.words)
    scale = 0.5 / beta
    for turn in range(BUFFER):
        draws.choices[turn], uniform = split_word(draws.words[turn], np.uint64(choices))
        draws.limits[turn] = scale * minus_log(uniform)


@inlined
def _spread(graph: _Graph, site: np.uint64, change: float, local: Floats) -> None:
    """Pass a change of one spin on to its neighbours' fields."""
    first = np.uint64(graph.start[site])
    if len(graph.neighbour):
        for slot in range(first, np.uint64(graph.start[site + np.uint64(1)])):
            local[graph.neighbour[slot]] += change * graph.coupling[slot]
    elif len(graph.coupling):
        for other in range(len(local)):
            local[other] += change * graph.coupling[first + np.uint64(other)]


@hot_kernel
def _sum_fields(graph: _Graph, spins: Floats, local: Floats) -> None:
    for site in range(len(spins)):
        local[site] = graph.fields[site]
    for site in range(len(spins)):
        _spread(graph, np.uint64(site), spins[site], local)


@inlined
def _flip(graph: _Graph, site: np.uint64, spins: Floats, local: Floats) -> None:
    spins[site] = -spins[site]
    _spread(graph, site, 2 * spins[site], local)


@hot_kernel
def _advance(
    states: Floats,
    local: Floats,
    graph: _Graph,
    beta: float,
    proposals: Ints,
    draws: _Draws,
    state: Planes,
) -> None:
    eta = len(local)
    for replica in range(len(states)):
        spins = states[replica]
        for done in range(0, proposals[replica], BUFFER):
            if done % (_REFRESH * eta) < BUFFER:
                _sum_fields(graph, spins, local)
            _draw(state, draws, eta, beta)
            for turn in range(min(proposals[replica] - done, BUFFER)):
                site = np.uint64(draws.choices[turn])
                if spins[site] * local[site] < draws.limits[turn]:
                    _flip(graph, site, spins, local)


@hot_kernel
def _couple(
    xs: Floats,
    ys: Floats,
    local: Floats,
    graph: _Graph,
    beta: float,
    left: Ints,
    draws: _Draws,
    state: Planes,
) -> None:
    eta, one, at_x, at_y = xs.shape[1], np.uint64(1), local[0], local[1]
    for replica in range(len(xs)):
        x, y, done, apart = xs[replica], ys[replica], 0, True
        while left[replica] and apart:
            if done % (_REFRESH * eta) < BUFFER:
                _sum_fields(graph, x, at_x)
                _sum_fields(graph, y, at_y)
            count = min(left[replica], BUFFER)
            left[replica] -= count
            done += count
            _draw(state, draws, 2 * eta, beta)
            for turn in range(count):
                choice, limit = np.uint64(draws.choices[turn]), draws.limits[turn]
                site, value = choice >> one, 2.0 * np.int64(choice & one) - 1
                if (x[site] != value) & (x[site] * at_x[site] < limit):
                    _flip(graph, site, x, at_x)
                if (y[site] != value) & (y[site] * at_y[site] < limit):
                    _flip(graph, site, y, at_y)
            if done % eta < BUFFER:
                apart = False
                for index in range(eta):
                    apart |= x[index] != y[index]


@hot_kernel
def _meet(
    xs: Floats,
    ys: Floats,
    local: Floats,
    graph: _Graph,
    beta: float,
    limit: int,
    mirror: bool,
    met: Ints,
    draws: _Draws,
    state: Planes,
) -> None:
    eta, one, at_x, at_y = xs.shape[1], np.uint64(1), local[0], local[1]
    for pair in range(len(xs)):
        # The partner is sign × y, so that negating it costs nothing.
        x, y, done, apart, sign = xs[pair], ys[pair], 0, 0, 1.0
        for index in range(eta):
            apart += x[index] != y[index]
        if mirror and 2 * apart > eta:
            apart, sign = eta - apart, -sign
        while apart and done < limit:
            if done % (_REFRESH * eta) < BUFFER:
                _sum_fields(graph, x, at_x)
                _sum_fields(graph, y, at_y)
            _draw(state, draws, 2 * eta, beta)
            for turn in range(min(limit - done, BUFFER)):
                choice, bound = np.uint64(draws.choices[turn]), draws.limits[turn]
                site, value = choice >> one, 2.0 * np.int64(choice & one) - 1
                apart -= x[site] != sign * y[site]
                if (x[site] != value) & (x[site] * at_x[site] < bound):
                    _flip(graph, site, x, at_x)
                if (sign * y[site] != value) & (y[site] * at_y[site] < bound):
                    _flip(graph, site, y, at_y)
                apart += x[site] != sign * y[site]
                done += 1
                if mirror and 2 * apart > eta:
                    apart, sign = eta - apart, -sign
                if not apart:
                    break
        for index in range(eta):
            y[index] *= sign
        met[pair] = limit + 1 if apart else done
