"""Lists of neighbours padded to one length, so that a loop over them can be unrolled."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzsweep.sampler.model import Ints
from boltzsweep.sampler.structure import Adjacency


class Rows(NamedTuple):
    slots: tuple[int, ...]
    """As long as a row: a tuple's length is known to the compiler."""
    neighbours: NDArray[Any]

    @classmethod
    def of(cls, neighbours: Ints) -> "Rows":
        narrow = neighbours.max(initial=0) < 2**16
        return cls((0,) * neighbours.shape[1], neighbours.astype("u2" if narrow else "u4").ravel())


def padded(links: Adjacency, values: NDArray[Any], filler: int, width: int) -> NDArray[Any]:
    """A row for each site, holding the values of its first ``width`` edges."""
    degree = np.diff(links.start)
    rows = np.full((len(degree), width), filler, values.dtype)
    for slot in range(width):
        rows[degree > slot, slot] = values[links.start[:-1][degree > slot] + slot]
    return rows
