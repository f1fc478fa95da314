"""The chain on regular graphs with one size of coupling and one field, with no branch in a step.

There a flip depends only on a site's situation: its spin, plus twice the number of neighbours that
favour up. Each step's uniform is turned beforehand into a verdict, with a bit for each situation
that it would flip. Adding the neighbours' bytes gives the situations of a replica and its partner.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import (
    hot_kernel,
    likely,
    opaque,
    out_of_line,
    raw,
    shifted,
    subroutine,
)
from boltzsweep.sampler.kernels.lanes import aligned, any_set, load, splat, store
from boltzsweep.sampler.kernels.replicas import Bytes, Cost, Job, Replicas
from boltzsweep.sampler.kernels.streams import (
    NOISE_A_ROW,
    STEPS,
    Draws,
    Stream,
    leading_digits,
    refill,
    whole_uniform,
)
from boltzsweep.sampler.model import Floats, Ints, IsingModel
from boltzsweep.sampler.structure import Adjacency, common_strength

from .rows import Rows

Shorts = NDArray[np.uint16]

# A situation must fit in four bits.
_MAX_DEGREE = 7
# A site's cell holds its votes across a positive coupling, then those across a negative one. In
# each byte a vote for up is 2 from the replica, and 32 from its partner.
_ALL_DOWN, _FLIP, _PARTNER = 0x2200, 0x0202, 4
_WHERE_UP, _EACH_FIELD = 0xAAAA, 0x0001_0001_0001_0001
_MAX_UNUSUAL_SHARE = 0.05


class _Lattice(NamedTuple):
    cells: Shorts
    votes: Bytes
    """The same memory."""
    rows: Rows
    """Where the votes of each site's neighbours lie."""
    unusual: Bytes
    inner: int
    """So many sites, from the second on, are known to be usual: on a ring, all but the ends."""


class _Levels(NamedTuple):
    """The probabilities below 1 that occur, greatest first, and the situations that have each."""

    number: int
    probabilities: Floats
    digits: Shorts
    situations: Shorts
    """Like ``digits``, a whole row of each."""
    certain: int
    always_offered: int
    """Every situation for a lone replica, whose steps all propose a flip; none for a pair."""


@dataclass(frozen=True, eq=False)
class CountingKernel:
    rows: Rows
    usual: tuple[int, ...] | None
    """The row of nearly every site, counted from its own cell. It spares the cache."""
    unusual: Bytes
    rises: Floats
    """Half of each positive energy change that a flip can make."""
    situations: Ints
    """As bits, those with each of these rises."""

    @classmethod
    def for_model(cls, model: IsingModel, links: Adjacency) -> "CountingKernel | None":
        eta, strength, degrees = model.eta, common_strength(model), np.diff(links.start)
        degree = int(degrees.max())
        if strength is None or degree > _MAX_DEGREE or np.ptp(degrees) or np.ptp(model.fields):
            return None
        rows = (2 * links.neighbour + (links.coupling < 0)).reshape(eta, degree)
        relative = np.sort(rows) - 2 * np.arange(eta)[:, None]
        typical = np.median(relative, axis=0).astype(int)
        unusual = (relative != typical).any(axis=1)
        usual = tuple(typical.tolist()) if unusual.mean() <= _MAX_UNUSUAL_SHARE else None

        favouring, spin = np.divmod(np.arange(2 * degree + 2), 2)
        each = (2 * spin - 1) * (strength * (2 * favouring - degree) + model.fields[0])
        rises = np.unique(each[each > 0])
        situations = (each == rises[:, None]) @ (1 << np.arange(len(each)))
        return cls(Rows.of(rows), usual, unusual.view(np.uint8), rises, situations)

    def cost(self, replicas: Replicas) -> Cost:
        step = 0.4 + 1.5 * replicas.copies + 0.23 * len(self.rows.slots)
        return Cost(2 * replicas.eta + 100, step)

    def run(self, replicas: Replicas, left: Ints, stream: Stream) -> None:
        chances = np.exp(-2 * replicas.beta * self.rises)
        certain, offered = 0xFFFF ^ int(self.situations.sum()), 0xFFFF * (replicas.apart is None)
        digits = leading_digits(chances).repeat(NOISE_A_ROW)
        situations = self.situations.astype(np.uint16).repeat(NOISE_A_ROW)
        levels = _Levels(len(chances), chances, digits, situations, certain, offered)
        cells = np.empty(replicas.eta, "<u2")
        inner = 0 if self.unusual[1:-1].any() else replicas.eta - 2
        lattice = _Lattice(cells, cells.view(np.uint8), self.rows, self.unusual, inner)
        scratch = aligned(STEPS, np.uint16), Draws.of(stream)
        _run(replicas.job(left), replicas.apart, lattice, self.usual, levels, *scratch)


@subroutine
def _judge(draws: Draws, steps: int, levels: _Levels, verdicts: Shorts) -> None:
    """Sixteen steps at a time, each in a field of 16 bits."""
    out_of_line()
    one, certain = splat(_EACH_FIELD), splat(levels.certain * _EACH_FIELD)
    top, always_offered = one << 15, splat(levels.always_offered * _EACH_FIELD)
    for row in range((steps - 1) // NOISE_A_ROW + 1):
        noise, accepted, tied = load(draws.noise, row), certain, splat(0)
        room, value = ~(noise >> 1 | top), noise & one
        for level in range(levels.number):
            # The sum reaches a field's top bit if the uniform's digits are less than the level's.
            total = room + load(levels.digits, level)
            below = total & top
            accepted = accepted | (below << 1) - (below >> 15) & load(levels.situations, level)
            tied = tied | total ^ total + one
        if not likely(not any_set(tied & top)):
            for turn in range(NOISE_A_ROW * row, NOISE_A_ROW * (row + 1)):
                uniform, level, verdict = whole_uniform(draws, turn), 0, levels.certain
                while level < levels.number and uniform < levels.probabilities[level]:
                    verdict |= levels.situations[NOISE_A_ROW * level]
                    level += 1
                verdicts[turn] = verdict
            accepted = load(verdicts, row)
        offered = always_offered | one * _WHERE_UP ^ (value << 16) - value
        store(verdicts, row, accepted & offered)


@subroutine
def _walk(
    lattice: _Lattice,
    usual: tuple[int, ...] | None,
    apart: Ints | None,
    sites: NDArray[np.uint32],
    verdicts: Shorts,
    first: int,
    steps: int,
    distance: int,
    most_apart: int,
) -> tuple[int, int]:
    """Go on from a turn until the pair meets or is too far apart. Returns the turn and distance."""
    out_of_line()
    width, above_one = len(lattice.rows.slots), distance - 1
    # Known to be 1, it would make the flip a branch, and let both ways of counting share loads.
    one, flip = opaque(1), opaque(_FLIP)
    # Sites are read ahead, so that a step can start with its cell and its row.
    coming, later = np.int64(sites[first]), np.int64(sites[first + 1])
    for turn in range(first, steps):
        site, coming, later = coming, later, np.int64(sites[turn + 2])
        cell, verdict = np.int64(lattice.cells[site]), np.int64(verdicts[turn])
        situations = np.uint8(cell >> 1)
        if usual is not None and likely(
            np.uint64(site - 1) < np.uint64(lattice.inner) or not lattice.unusual[site]
        ):
            for slot in range(width):
                situations = np.uint8(situations + shifted(lattice.votes, usual[slot])[2 * site])
        else:
            for slot in range(width):
                near = lattice.rows.neighbours[width * site + slot]
                situations = np.uint8(situations + lattice.votes[near])
            if usual is not None:
                situations = np.uint8(situations * one)
        own = verdict >> (situations & 15) & one
        if apart is None:
            lattice.cells[site] = cell ^ own * flip
        else:
            other = verdict >> (situations >> _PARTNER) & one
            lattice.cells[site] = cell ^ (own + (other << _PARTNER)) * flip
            # The copies differ where the cell's two nibbles of votes do.
            above_one += (own ^ other) * (1 - ((cell ^ cell >> _PARTNER) & 2))
            if not likely(np.uint64(above_one) < np.uint64(most_apart)):
                return turn + 1, above_one + 1
    return steps, above_one + 1


@hot_kernel
def _run(
    job: Job,
    apart: Ints | None,
    lattice: _Lattice,
    usual: tuple[int, ...] | None,
    levels: _Levels,
    verdicts: Shorts,
    draws: Draws,
) -> None:
    spins, left, eta, replicas, most_apart = raw(job)
    lattice, levels, verdicts, draws = raw(lattice), raw(levels), raw(verdicts), raw(draws)
    cells, sites = lattice.cells, draws.sites
    for replica in range(replicas):
        for site in range(eta):
            both = spins[replicas * site + replica]
            cells[site] = _ALL_DOWN ^ (both & 1 | both >> 1 << _PARTNER) * _FLIP
        distance = 1
        if apart is not None:
            distance = apart[replica]
        while left[replica] and distance:
            turn, steps = 0, refill(draws, eta, left[replica])
            _judge(draws, steps, levels, verdicts)
            while turn < steps and distance:
                turn, distance = _walk(
                    lattice, usual, raw(apart), sites, verdicts, turn, steps, distance, most_apart
                )
                if apart is not None and distance > most_apart:
                    distance = eta - distance
                    for site in range(eta):
                        cells[site] ^= _FLIP << _PARTNER
            left[replica] -= turn
        if apart is not None:
            apart[replica] = distance
        for site in range(eta):
            spins[replicas * site + replica] = cells[site] >> 1 & 1 | cells[site] >> _PARTNER & 2
