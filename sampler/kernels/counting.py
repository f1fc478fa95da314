"""The chain on lattices with one size of coupling and one field, with no branch in a step.

There a flip depends only on how many neighbours favour up, and on the uniform's rank among the few
probabilities that occur. Adding the neighbours' bytes counts them for a replica and its partner at
once, and one look-up gives the site's new bytes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.compiled import hot_kernel, likely, out_of_line, raw, subroutine
from boltzsweep.sampler.model import Floats, Ints, IsingModel
from boltzsweep.sampler.structure import Adjacency, common_strength

from .lanes import aligned, any_set, load, splat, store
from .replicas import Bytes, Cost, Job, Replicas
from .rows import Rows, padded
from .streams import NOISE_A_ROW, STEPS, Draws, Stream, leading_digits, refill, whole_uniform

Cells = NDArray[np.int32]
Ranks = NDArray[np.uint16]

_WIDTHS = (2, 4, 6)
# A site's cell has four bytes: its votes across a positive coupling and across a negative one, its
# tag, and the change in the number of sites apart that its last step made. A vote is 2 for up, 0
# for down and 1 from an empty slot; the partner's counts 2 × width + 1 times.
_CELL, _TAG = 4, 2
# A tag holds the spins, and whether the site's neighbours lie at other than the usual distances.
_UNUSUAL, _TAGS = 4, 8
_MAX_UNUSUAL_SHARE = 0.025
_EACH_FIELD = 0x0001_0001_0001_0001


class _Lattice(NamedTuple):
    cells: Cells
    cell_bytes: Bytes
    rows: Rows
    """The bytes that hold each site's neighbours' votes."""
    outcomes: Cells
    """A site's next cell, by votes, tag, rank and offered value."""
    ranks: int
    """Twice the number of ranks."""


class _Levels(NamedTuple):
    number: int
    probabilities: Floats
    digits: NDArray[np.uint16]


@dataclass(frozen=True, eq=False)
class CountingKernel:
    rows: Rows
    usual: tuple[int, ...] | None
    """The row of nearly every site, counted from its own cell. It saves a large lattice's cache."""
    unusual: Bytes
    rises: Floats
    """Half of each positive energy change that a flip can make, in rising order."""
    rules: dict[int, tuple[Cells, Cells]]
    """By the number of copies: the cell of each tag and of an empty slot, and the outcomes."""

    @classmethod
    def for_model(cls, model: IsingModel, links: Adjacency) -> "CountingKernel | None":
        eta, strength, degree = model.eta, common_strength(model), np.diff(links.start)
        if strength is None or degree.max() > _WIDTHS[-1] or np.ptp(model.fields):
            return None
        width = min(width for width in _WIDTHS if width >= degree.max())
        rows = padded(links, _CELL * links.neighbour + (links.coupling < 0), _CELL * eta, width)
        relative = np.sort(rows) - _CELL * np.arange(eta)[:, None]
        typical = relative[int(0.618 * eta)]
        unusual = (relative != typical).any(axis=1)
        usual = tuple(typical.tolist()) if unusual.mean() <= _MAX_UNUSUAL_SHARE else None
        local_fields = strength * np.arange(-width, width + 1) + model.fields[0]
        reached = [local_fields[width - d : width + d + 1 : 2] for d in np.unique(degree)]
        rises = np.setdiff1d(abs(np.concatenate(reached)), [0]).astype(float)
        rules = {copies: _rules(local_fields, rises, copies) for copies in (1, 2)}
        return cls(Rows.of(rows), usual, _UNUSUAL * unusual.view(np.uint8), rises, rules)

    def cost(self, replicas: Replicas) -> Cost:
        return Cost(2 * replicas.eta + 100, 1.2 + 0.4 * len(self.rows.slots))

    def run(self, replicas: Replicas, left: Ints, stream: Stream) -> None:
        probabilities = np.exp(-2 * replicas.beta * self.rises)
        levels = _Levels(len(self.rises), probabilities, leading_digits(probabilities))
        cells, (by_tag, outcomes) = (
            np.empty(replicas.eta + 1, np.int32),
            self.rules[replicas.copies],
        )
        lattice = _Lattice(cells, cells.view(np.uint8), self.rows, outcomes, 2 * levels.number + 2)
        # A lone replica passes for a pair that stays one site apart, so one loop serves both.
        apart = np.ones_like(left) if replicas.apart is None else replicas.apart
        scratch = aligned(STEPS, np.uint16), Draws.of(stream)
        _run(replicas.job(left), apart, lattice, self.usual, self.unusual, by_tag, levels, *scratch)


def _rules(local_fields: Floats, rises: Floats, copies: int) -> tuple[Cells, Cells]:
    base = len(local_fields)
    neutral = 1 if copies == 1 else 1 + base
    votes, tag, rank, value = np.indices((base**copies, _TAGS, len(rises) + 1, 2))
    highest_accepted = np.append(0, rises)[rank]
    after = tag.copy()
    for copy in range(copies):
        spin = tag >> copy & 1
        offered = (spin != value) | (copies == 1)
        rise = (2 * spin - 1) * local_fields[votes // base**copy % base]
        after ^= (offered & (rise <= highest_accepted)) << copy

    own_votes = np.array([0, 2, 2 * base, 2 * base + 2] * 2 + [neutral])
    cells = own_votes | (2 * neutral - own_votes) % 256 << 8 | np.arange(_TAGS + 1) << 16
    differs = np.array([0, 1, 1, 0] * 2) * (copies - 1)
    outcomes = cells[after] | (differs[after] - differs[tag]) << 24
    return cells.astype(np.int32), outcomes.astype(np.int32).ravel()


@subroutine
def _rank(draws: Draws, steps: int, levels: _Levels, ranks: Ranks) -> None:
    """Give each step its value, plus two for each probability above its uniform."""
    out_of_line()
    one = splat(_EACH_FIELD)
    top = one << 15
    for row in range((steps - 1) // NOISE_A_ROW + 1):
        noise, tied = load(draws.noise, row), splat(0)
        room, rank = ~(noise >> 1 | top), noise & one
        for level in range(levels.number):
            # In each 16 bits, the sum reaches the top one if the uniform's digits are less.
            total = room + np.int64(levels.digits[level]) * _EACH_FIELD
            rank, tied = rank + ((total & top) >> 14), tied | total ^ total + one
        store(ranks, row, rank)
        if likely(not any_set(tied & top)):
            continue
        for turn in range(NOISE_A_ROW * row, NOISE_A_ROW * (row + 1)):
            uniform, level = whole_uniform(draws, turn), 0
            while level < levels.number and uniform < levels.probabilities[level]:
                level += 1
            ranks[turn] = 2 * level + (draws.noise[turn] & 1)


@subroutine
def _walk(
    lattice: _Lattice,
    usual: tuple[int, ...] | None,
    sites: NDArray[np.uint32],
    ranks: Ranks,
    turn: int,
    steps: int,
    distance: int,
    most_apart: int,
) -> tuple[int, int]:
    """Go on from a turn until the pair meets or is too far apart. Returns the turn and distance."""
    out_of_line()
    cell_bytes, width, above_one = lattice.cell_bytes, len(lattice.rows.slots), distance - 1
    while turn < steps:
        site, votes = sites[turn], 0
        tag = cell_bytes[_CELL * site + _TAG]
        if usual is not None and likely(tag < _UNUSUAL):
            for slot in range(width):
                votes += cell_bytes[_CELL * site + usual[slot]]
        else:
            for slot in range(width):
                votes += cell_bytes[lattice.rows.neighbours[width * site + slot]]
        cell = lattice.outcomes[(_TAGS * (votes & 255) + tag) * lattice.ranks + ranks[turn]]
        lattice.cells[site] = cell
        turn, above_one = turn + 1, above_one + (cell >> 24)
        if not likely(np.uint64(above_one) < np.uint64(most_apart)):
            break
    return turn, above_one + 1


@hot_kernel
def _run(
    job: Job,
    apart: Ints,
    lattice: _Lattice,
    usual: tuple[int, ...] | None,
    unusual: Bytes,
    by_tag: Cells,
    levels: _Levels,
    ranks: Ranks,
    draws: Draws,
) -> None:
    spins, left, eta, replicas, most_apart = raw(job)
    lattice, levels, ranks, draws = raw(lattice), raw(levels), raw(ranks), raw(draws)
    cells, unusual, by_tag = lattice.cells, raw(unusual), raw(by_tag)
    cells[eta] = by_tag[_TAGS]
    for replica in range(replicas):
        for site in range(eta):
            cells[site] = by_tag[spins[replicas * site + replica] | unusual[site]]
        distance = apart[replica]
        while left[replica] and distance:
            turn, steps = 0, refill(draws, eta, left[replica])
            _rank(draws, steps, levels, ranks)
            while turn < steps and distance:
                turn, distance = _walk(
                    lattice, usual, draws.sites, ranks, turn, steps, distance, most_apart
                )
                if distance > most_apart:
                    distance = eta - distance
                    for site in range(eta):
                        cells[site] = by_tag[lattice.cell_bytes[_CELL * site + _TAG] ^ 2]
            left[replica] -= turn
        apart[replica] = distance
        for site in range(eta):
            spins[replicas * site + replica] = lattice.cell_bytes[_CELL * site + _TAG] & 3
