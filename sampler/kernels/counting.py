"""The chain on lattices with one size of coupling and one field, with no branch in a step.

There a flip depends only on how many neighbours favour up, and on the uniform's rank among the few
probabilities that occur. Adding the neighbours' bytes counts them for a replica and its partner at
once, and one look-up gives the site's new bytes.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import hot_kernel, inlined, subroutine
from boltzsweep.sampler.model import Floats, Ints, IsingModel
from boltzsweep.sampler.structure import Adjacency, common_strength

from .draws import Draws, leading_digits, refill, whole_uniform
from .lanes import likely
from .replicas import Bytes, Cost, Replicas
from .rows import Rows, padded
from .streams import Stream

Cells = NDArray[np.int32]
Offsets = NDArray[np.uint16]

_WIDTHS = (2, 4, 6)
# A site's cell has four bytes: its votes across a positive coupling and across a negative one, its
# spins, and the change in the number of sites apart that its last step made. A vote is 2 for up, 0
# for down and 1 from an empty slot; the partner's counts 2 × width + 1 times.
_CELL, _SPINS = 4, 2


class _Rules(NamedTuple):
    cells: Cells
    """The cell for each value of the spins, then the one that empty slots point to."""
    outcomes: Cells
    """A site's next cell, by rank, offered value, votes and spins."""
    entries: int
    """The number of outcomes for one rank and one value."""


class _Levels(NamedTuple):
    probabilities: Floats
    digits: NDArray[np.uint16]


@dataclass(frozen=True, eq=False)
class CountingKernel:
    rows: Rows
    rises: Floats
    """Half of each positive energy change that a flip can make, in rising order."""
    rules: dict[int, _Rules]
    """By the number of copies."""

    @classmethod
    def for_model(cls, model: IsingModel, links: Adjacency) -> "CountingKernel | None":
        strength, degree = common_strength(model), np.diff(links.start)
        if strength is None or degree.max() > _WIDTHS[-1] or np.ptp(model.fields):
            return None
        width = min(width for width in _WIDTHS if width >= degree.max())
        bytes_read = _CELL * links.neighbour + (links.coupling < 0)
        rows = Rows.of(padded(links, bytes_read, _CELL * model.eta, width))
        local_fields = strength * np.arange(-width, width + 1) + model.fields[0]
        reached = [local_fields[width - d : width + d + 1 : 2] for d in np.unique(degree)]
        rises = np.setdiff1d(abs(np.concatenate(reached)), [0]).astype(float)
        return cls(rows, rises, {copies: _rules(local_fields, rises, copies) for copies in (1, 2)})

    def cost(self, replicas: Replicas) -> Cost:
        return Cost(2 * replicas.eta + 200, 0.9 + 0.2 * len(self.rows.slots))

    def run(self, replicas: Replicas, left: Ints, stream: Stream) -> None:
        probabilities = np.exp(-2 * replicas.beta * self.rises)
        levels = _Levels(probabilities, leading_digits(probabilities))
        # A lone replica passes for a pair that stays one site apart, so one loop serves both.
        apart = np.ones_like(left) if replicas.apart is None else replicas.apart
        cells, rules = np.empty(replicas.eta + 1, np.int32), self.rules[replicas.copies]
        draws = Draws.of(stream)
        scratch = cells, np.empty_like(draws.noise), draws
        _run(replicas.spins, left, apart, replicas.most_apart, self.rows, rules, levels, *scratch)


def _rules(local_fields: Floats, rises: Floats, copies: int) -> _Rules:
    base = len(local_fields)
    neutral = 1 if copies == 1 else 1 + base
    rank, value, votes, spins = np.indices((len(rises) + 1, 2, base**copies, 4))
    highest_accepted = np.append(0, rises)[rank]
    after = np.zeros_like(spins)
    for copy in range(copies):
        spin = spins >> copy & 1
        offered = (spin != value) | (copies == 1)
        rise = (2 * spin - 1) * local_fields[votes // base**copy % base]
        after |= (spin ^ (offered & (rise <= highest_accepted))) << copy

    own_votes = np.array([0, 2, 2 * base, 2 * base + 2, neutral])
    cells = own_votes | (2 * neutral - own_votes) % 256 << 8 | np.arange(5) << 16
    differs = np.array([0, 1, 1, 0]) * (copies - 1)
    outcomes = cells[after] | (differs[after] - differs[spins]) << 24
    return _Rules(cells.astype(np.int32), outcomes.astype(np.int32).ravel(), 4 * base**copies)


@subroutine
def _rank(draws: Draws, steps: int, levels: _Levels, entries: int, offsets: Offsets) -> None:
    """Find where the outcomes for each step's uniform and value begin."""
    per_rank, noise, ties = np.uint16(2 * entries), draws.noise, np.int16(0)
    for turn in range(steps):
        offsets[turn] = (noise[turn] & 1) * entries
    for level in range(len(levels.digits)):
        digits, tied = np.int16(levels.digits[level]), np.int16(0)
        for turn in range(steps):
            leading = np.int16(noise[turn] >> 1)
            offsets[turn] += per_rank * (leading < digits)
            tied = np.int16(tied | -(leading == digits))
        ties |= tied
    if ties:
        for turn in range(steps):
            leading, uniform = noise[turn] >> 1, -1.0
            for level in range(len(levels.digits)):
                if leading == levels.digits[level]:
                    if uniform < 0:
                        uniform = whole_uniform(draws, turn)
                    offsets[turn] += per_rank * (uniform < levels.probabilities[level])


@inlined
def _votes(cell_bytes: Bytes, rows: Rows, site: np.uint64) -> np.uint64:
    width, votes = len(rows.slots), np.uint8(0)
    for slot in range(width):
        neighbour = rows.neighbours[site * np.uint64(width) + np.uint64(slot)]
        votes = np.uint8(votes + cell_bytes[neighbour])
    return np.uint64(votes)


@subroutine
def _walk(
    cells: Cells,
    rows: Rows,
    outcomes: Cells,
    sites: NDArray[np.uint32],
    offsets: Offsets,
    turn: int,
    steps: int,
    distance: int,
    most_apart: int,
) -> tuple[Any, int]:
    """Go on from a turn until the pair meets or is too far apart. Returns the turn and distance."""
    cell_bytes, four, above_one = cells.view(np.uint8), np.uint64(_CELL), distance - 1
    for at in range(np.uint64(turn), np.uint64(steps)):
        site = np.uint64(sites[at])
        own = cell_bytes[four * site + np.uint64(_SPINS)]
        cell = outcomes[four * _votes(cell_bytes, rows, site) + own + offsets[at]]
        cells[site] = cell
        above_one += cell >> 24
        if not likely(np.uint64(above_one) < np.uint64(most_apart)):
            return np.int64(at) + 1, above_one + 1
    return steps, above_one + 1


@hot_kernel
def _run(
    spins: Bytes,
    left: Ints,
    apart: Ints,
    most_apart: int,
    rows: Rows,
    rules: _Rules,
    levels: _Levels,
    cells: Cells,
    offsets: Offsets,
    draws: Draws,
) -> None:
    eta = len(spins)
    cells[eta] = rules.cells[4]
    for replica in range(len(left)):
        for site in range(eta):
            cells[site] = rules.cells[spins[site, replica]]
        distance = apart[replica]
        while left[replica] and distance:
            turn, steps = np.int64(0), refill(draws, eta, left[replica])
            _rank(draws, steps, levels, rules.entries, offsets)
            while turn < steps and distance:
                turn, distance = _walk(
                    cells,
                    rows,
                    rules.outcomes,
                    draws.sites,
                    offsets,
                    turn,
                    steps,
                    distance,
                    most_apart,
                )
                if distance > most_apart:
                    distance = eta - distance
                    for site in range(eta):
                        cells[site] = rules.cells[(cells[site] >> 8 * _SPINS & 3) ^ 2]
            left[replica] -= turn
        apart[replica] = distance
        for site in range(eta):
            spins[site, replica] = cells[site] >> 8 * _SPINS
