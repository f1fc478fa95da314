"""How long a user waits for the short commands."""

import os
import sys
from pathlib import Path
from unittest import mock

from .measure import COMMAND, Row, process, span, times

ONE_CELL = [
    *("grid.eta=10", "grid.T_star=2", "grid.K=1000"),
    *("grid.schedule=direct", "grid.bound=sharp", "grid.strategy=optimal", "overwrite=true"),
]


def least(*command):
    return min(process(*command).seconds for _ in range(5))


def first_and_later(name, *overrides):
    """A sweep's seconds with an empty cache of compiled code, and with the one that it leaves."""
    command = [COMMAND, "run", *overrides, f"store={name}.zarr"]
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(Path(f"{name}-cache").resolve())):
        return process(*command, expect="failed 0").seconds, least(*command)


def rows():
    for arguments in ("--help", "run --help"):
        yield Row(f"`boltzsweep {arguments}`", span(least(COMMAND, *arguments.split())))
    plan = least(COMMAND, "plan", "--eta", 30, "--T-star", 2)
    floor = least(sys.executable, "-c", "import numba; numba.njit(lambda: 0)()")
    beside = f"starting numba {span(floor)}"
    yield Row("`boltzsweep plan --eta 30 --T-star 2`", span(plan), beside, times(plan / floor))

    first, later = first_and_later("one-cell", *ONE_CELL)
    floor = least(sys.executable, "-c", "import distributed, hydra, numba, zarr")
    beside = f"importing Dask, Hydra, numba and Zarr {span(floor)}"
    yield Row("a sweep of one cell", span(later), beside, times(later / floor))
    yield Row("the same, compiling the kernels", span(first))
    first, later = first_and_later("default", "overwrite=true")
    yield Row("the default grid", span(later))
    yield Row("the same, compiling the kernels", span(first))
