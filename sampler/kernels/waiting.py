"""The chain on any cold model, skipping the steps that are sure to be rejected.

Fix a small rate ε, and keep a list that holds every site whose flip probability is above it. A step
can matter only if its uniform is below ε, or its site is listed. The wait for the next such step
is geometric, and given that it is one, its site and its uniform have simple laws. A flip lists the
neighbours that it has loosened; a site leaves the list when it is next drawn and found firm.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import fused, hot_kernel, inlined, subroutine
from boltzsweep.sampler.model import Floats, Ints

from .fields import (
    REFRESH,
    Copies,
    FieldsKernel,
    Graph,
    Indices,
    flip,
    flip_pair,
    offered_rises,
    pack,
    sum_rises,
    unpack,
)
from .lanes import Planes
from .replicas import Bytes, Cost, Replicas
from .streams import Stream, fill, split_word

_EVENTS = 128
# ε stays within these. Below the first, even 1e18 steps see no event.
_LEAST_RATE, _GREATEST_RATE = 1e-30, 0.25
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10, -1, -1))


class _Thinning(NamedTuple):
    rate: float
    """ε."""
    firm: float
    """The rise at which a flip has probability ε."""
    scale: float
    """1/2β."""
    waits: Floats
    """1/−log(1 − p), by the length of the list, where p is the chance that a step can matter."""


class _Loose(NamedTuple):
    sites: Indices
    listed: Bytes


class _Events(NamedTuple):
    """The random numbers of the next steps that can matter."""

    words: NDArray[np.uint64]
    offers: Indices
    """2 × site + value. The site serves if the uniform is below ε."""
    picks: Floats
    """Uniforms that choose between that site and those in the list."""
    limits: Floats
    """The limits of uniforms above ε. Those of uniforms below it follow."""
    waits: Floats
    state: Planes


@dataclass(frozen=True, eq=False)
class WaitingKernel:
    fields: FieldsKernel

    def cost(self, replicas: Replicas) -> Cost:
        if replicas.beta == 0:
            return Cost(math.inf, math.inf)
        spread = self.fields.spread_cost
        _, events = _best_rate(replicas)
        flip = 50 + spread + 1.5 * len(self.fields.links.neighbour) / replicas.eta
        setup = replicas.eta * (replicas.copies * spread + 2) + 500
        return Cost(setup, 10 * events + flip * replicas.acceptance)

    def run(self, replicas: Replicas, left: Ints, stream: Stream) -> None:
        eta, scale, (rate, _) = replicas.eta, 0.5 / replicas.beta, _best_rate(replicas)
        with np.errstate(divide="ignore"):  # With every site listed, there is no wait.
            waits = -1 / np.log1p(-np.linspace(rate, 1, eta + 1))
        thinning = _Thinning(rate, -scale * math.log(rate), scale, waits)
        loose = _Loose(np.empty(eta + 1, np.uint32), np.empty(eta, np.uint8))
        words, offers = np.empty(3 * _EVENTS, np.uint64), np.empty(_EVENTS, np.uint32)
        picks, limits, pauses = np.empty(_EVENTS), np.empty(2 * _EVENTS), np.empty(_EVENTS)
        events = _Events(words, offers, picks, limits, pauses, stream.state)
        scratch = Copies(*np.empty((4, eta))), loose, events
        pairs = replicas.apart, replicas.most_apart
        _run(replicas.spins, left, *pairs, self.fields.graph, thinning, *scratch)


def _best_rate(replicas: Replicas) -> tuple[float, float]:
    """The ε that leaves the least share of steps to look at, and that share. Any ε is exact."""
    rates = np.sort(replicas.rates.max(axis=0))
    # A little above a rate that occurs, so that rounding does not list the sites that have it.
    candidates = np.clip(1.001 * rates, _LEAST_RATE, _GREATEST_RATE)
    listed = 1 - np.searchsorted(rates, candidates) / len(rates)
    shares = candidates + (1 - candidates) * listed
    return float(candidates[shares.argmin()]), float(shares.min())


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


@subroutine
def _refill(events: _Events, eta: int, thinning: _Thinning) -> None:
    fill(events.state, events.words)
    firm, per_firm = thinning.firm, 1 / thinning.firm
    for turn in range(_EVENTS):
        events.offers[turn], rest = split_word(events.words[turn], np.uint64(2 * eta))
        events.picks[turn] = np.int64(rest >> np.uint64(11)) * 2.0**-53
    for turn in range(_EVENTS):
        # An exponential has no memory: modulo a bound, it has its law given that it is below it.
        limit = thinning.scale * minus_log(events.words[_EVENTS + turn])
        events.limits[turn] = limit - firm * np.floor(limit * per_firm)
        events.limits[_EVENTS + turn] = limit + firm
    for turn in range(_EVENTS):
        events.waits[turn] = minus_log(events.words[2 * _EVENTS + turn])


@inlined
def _is_loose(copies: Copies, apart: Ints | None, site: np.uint64, firm: float) -> bool:
    rise = copies.x_rises[site]
    if apart is not None:
        rise = min(rise, copies.y_rises[site])
    return rise < firm


@inlined
def _enlist(loose: _Loose, length: np.uint64, site: np.uint64, is_loose: bool) -> np.uint64:
    """Add the site if it is loose and not yet listed, without a branch. Returns the new length."""
    listed = loose.listed[site]
    loose.sites[length] = site
    loose.listed[site] = listed | is_loose
    return length + np.uint64(is_loose > listed)


@inlined
def _enlist_all(
    loose: _Loose, length: np.uint64, copies: Copies, apart: Ints | None, firm: float
) -> np.uint64:
    for site in range(np.uint64(len(loose.listed))):
        length = _enlist(loose, length, site, _is_loose(copies, apart, site, firm))
    return length


@hot_kernel
def _run(
    spins: Bytes,
    left: Ints,
    apart: Ints | None,
    most_apart: int,
    graph: Graph,
    thinning: _Thinning,
    copies: Copies,
    loose: _Loose,
    events: _Events,
) -> None:
    eta, one, firm = len(spins), np.uint64(1), thinning.firm
    # Steps with a uniform below ε, counted in listed sites.
    background = eta * thinning.rate / (1 - thinning.rate)
    for replica in range(len(left)):
        unpack(spins, replica, copies)
        for index in range(eta):
            loose.listed[index] = 0
        steps, length, fresh_for, distance = left[replica], np.uint64(0), 0, 1
        if apart is not None:
            distance = apart[replica]
        while steps and distance:
            if fresh_for <= 0:
                sum_rises(graph, copies, apart)
                length, fresh_for = _enlist_all(loose, length, copies, apart, firm), REFRESH * eta
            fresh_for -= _EVENTS
            _refill(events, eta, thinning)
            for turn in range(_EVENTS):
                skipped = np.int64(min(events.waits[turn] * thinning.waits[length], 2.0**62))
                if skipped >= steps:
                    steps = 0
                    break
                steps -= skipped + 1

                pick = np.int64(events.picks[turn] * (np.int64(length) + background))
                place, offer = min(np.uint64(pick), length), np.uint64(events.offers[turn])
                loose.sites[length] = offer >> one
                site, from_list = np.uint64(loose.sites[place]), place < length
                limit = events.limits[np.uint64(turn + _EVENTS * (not from_list))]
                if apart is None:
                    rise = other = copies.x_rises[site]
                else:
                    rise, other = offered_rises(copies, site, offer & one)

                if min(rise, other) >= limit:
                    leaves = np.uint64(from_list > _is_loose(copies, apart, site, firm))
                    length -= leaves
                    loose.listed[site] -= leaves
                    loose.sites[place] = loose.sites[length if leaves else place]
                    continue
                if apart is None:
                    flip(graph, site, copies.x, copies.x_rises)
                else:
                    flips = rise < limit, other < limit
                    distance = flip_pair(graph, copies, site, flips, distance, most_apart)
                    if not distance:
                        break
                if len(graph.neighbour):
                    length = _enlist(loose, length, site, _is_loose(copies, apart, site, firm))
                    for slot in range(
                        np.uint64(graph.start[site]), np.uint64(graph.start[site + one])
                    ):
                        near = np.uint64(graph.neighbour[slot])
                        length = _enlist(loose, length, near, _is_loose(copies, apart, near, firm))
                else:
                    length = _enlist_all(loose, length, copies, apart, firm)
        left[replica] = steps
        if apart is not None:
            apart[replica] = distance
        pack(spins, replica, copies)
