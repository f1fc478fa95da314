"""The chain on any model, one replica after another.

Metropolis flips spin s in local field h when 2βsh < −log u. With L = −log(u)/2β the new spin is
therefore the sign of h − sL, which needs no branch; sites and L are prepared in vectorised batches.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiled import fused, inlined, kernel
from .lanes import Planes
from .model import Floats, Ints, IsingModel
from .observables import Up
from .streams import BUFFER, Stream, fill, scalar_block, split_word
from .structure import adjacency

Indices = NDArray[np.uint32]

_WIDTHS = (2, 3, 4, 6, 8, 12, 16)
# What a mispredicted branch into a row's overflow costs, in neighbours summed.
_MISPREDICTION = 24
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10, -1, -1))


class _Graph(NamedTuple):
    """Each site's first neighbours in a row of fixed width, so the sum unrolls; others overflow."""

    slots: tuple[int, ...]
    """0 … width − 1: a tuple's length is known to the compiler."""
    neighbour: Indices
    weight: Floats
    """Each row's couplings, padded with zeros, then its field."""
    overflows: NDArray[np.bool_]
    extra_start: Indices
    extra_neighbour: Indices
    extra_weight: Floats


@dataclass(frozen=True, eq=False)
class GraphKernel:
    graph: _Graph
    block: int

    @classmethod
    def for_model(cls, model: IsingModel) -> "GraphKernel":
        rows = adjacency(model)
        degree = np.diff(rows.start)
        width = min(
            _WIDTHS,
            key=lambda w: np.maximum(degree, w).mean() + _MISPREDICTION * (degree > w).mean(),
        )
        site = np.repeat(np.arange(model.eta), degree)
        slot = np.arange(len(site)) - rows.start[site]
        fits = slot < width
        neighbour = np.repeat(np.arange(model.eta, dtype=np.uint32)[:, None], width, axis=1)
        weight = np.column_stack([np.zeros((model.eta, width)), model.fields])
        neighbour[site[fits], slot[fits]] = rows.neighbour[fits]
        weight[site[fits], slot[fits]] = rows.coupling[fits]
        graph = _Graph(
            tuple(range(width)),
            neighbour.ravel(),
            weight.ravel(),
            degree > width,
            np.cumsum([0, *np.maximum(degree - width, 0)], dtype=np.uint32),
            rows.neighbour[~fits].astype(np.uint32),
            rows.coupling[~fits],
        )
        return cls(graph, scalar_block(model.eta))

    def advance(self, up: Up, beta: float, proposals: Ints, stream: Stream) -> None:
        _advance(up, self.graph, beta, proposals, stream.state)

    def couple(self, up: Up, partner: Up, beta: float, steps: Ints, stream: Stream) -> Ints:
        left = steps.copy()
        _couple(up, partner, self.graph, beta, left, stream.state)
        return left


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


@inlined
def _prepare(words: Planes, choices: int, beta: float, picks: Indices, limits: Floats) -> None:
    scale = 0.5 / beta
    for turn in range(BUFFER):
        picks[turn], uniform = split_word(words[turn], np.uint64(choices))
        limits[turn] = scale * minus_log(uniform)


@fused
def _local_fields(graph: _Graph, site: np.uint64, x: Floats, y: Floats) -> tuple[float, float]:
    """The field at a site in two states. A caller that ignores one does not pay for it."""
    width = np.uint64(len(graph.slots))
    row = site * width
    h_x = h_y = graph.weight[row + site + width]
    for slot in range(len(graph.slots)):
        index = row + np.uint64(slot)
        h_x += graph.weight[index + site] * x[graph.neighbour[index]]
        h_y += graph.weight[index + site] * y[graph.neighbour[index]]
    if graph.overflows[site]:
        for extra in range(graph.extra_start[site], graph.extra_start[site + np.uint64(1)]):
            h_x += graph.extra_weight[extra] * x[graph.extra_neighbour[extra]]
            h_y += graph.extra_weight[extra] * y[graph.extra_neighbour[extra]]
    return h_x, h_y


@inlined
def _read(up: Up, replica: int, spins: Floats) -> None:
    for site in range(len(up)):
        spins[site] = 2.0 * up[site, replica] - 1.0


@inlined
def _write(up: Up, replica: int, spins: Floats) -> None:
    for site in range(len(up)):
        up[site, replica] = spins[site] > 0


@fused
def _moves(graph: _Graph, spins: Floats, sites: Indices, limits: Floats, count: int) -> None:
    for turn in range(count):
        site = np.uint64(sites[turn])
        h, _ = _local_fields(graph, site, spins, spins)
        spins[site] = math.copysign(1.0, h - spins[site] * limits[turn])


@fused
def _coupled_moves(
    graph: _Graph, x: Floats, y: Floats, sites: Indices, limits: Floats, count: int
) -> None:
    """Each limit carries the sign of the value on offer.

    The new spin is the majority of the old one, the value, and the sign of h + limit.
    """
    for turn in range(count):
        site, limit = np.uint64(sites[turn]), limits[turn]
        h_x, h_y = _local_fields(graph, site, x, y)
        x[site], y[site] = (
            _majority(x[site], limit, h_x + limit),
            _majority(y[site], limit, h_y + limit),
        )


@inlined
def _majority(spin: float, second: float, third: float) -> float:
    a, b = np.float64(spin).view(np.int64), np.float64(second).view(np.int64)
    c = np.float64(third).view(np.int64)
    return np.int64(a ^ ((a ^ b) & (a ^ c) & -(2**63))).view(np.float64)


@kernel
def _advance(up: Up, graph: _Graph, beta: float, proposals: Ints, state: Planes) -> None:
    spins, words = np.empty(len(up)), np.empty(BUFFER, np.uint64)
    sites, limits = np.empty(BUFFER, np.uint32), np.empty(BUFFER)
    for replica in range(len(proposals)):
        _read(up, replica, spins)
        for left in range(proposals[replica], 0, -BUFFER):
            fill(state, words)
            _prepare(words, len(up), beta, sites, limits)
            if beta:
                _moves(graph, spins, sites, limits, min(left, BUFFER))
            else:
                for turn in range(min(left, BUFFER)):
                    spins[sites[turn]] *= -1
        _write(up, replica, spins)


@kernel
def _couple(up: Up, partner: Up, graph: _Graph, beta: float, left: Ints, state: Planes) -> None:
    eta = len(up)
    x, y, words = np.empty(eta), np.empty(eta), np.empty(BUFFER, np.uint64)
    sites, limits = np.empty(BUFFER, np.uint32), np.empty(BUFFER)
    for replica in range(len(left)):
        _read(up, replica, x)
        _read(partner, replica, y)
        since_check = 0
        while left[replica]:
            count = min(left[replica], BUFFER)
            left[replica] -= count
            fill(state, words)
            _prepare(words, 2 * eta, beta, sites, limits)
            for turn in range(BUFFER):
                limits[turn] = limits[turn] if sites[turn] & 1 else -limits[turn]
                sites[turn] >>= 1
            _coupled_moves(graph, x, y, sites, limits, count)
            since_check += count
            if since_check >= eta:
                since_check = 0
                if np.array_equal(x, y):
                    break
        _write(up, replica, x)
        _write(partner, replica, y)
