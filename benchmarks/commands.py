"""How long a user waits for the short commands."""

import os
import sys
from pathlib import Path
from unittest import mock

from .measure import COMMAND, Row, process, span, times


def least(*command):
    return min(process(*command).seconds for _ in range(5))


def rows():
    for arguments in ("--help", "run --help"):
        yield Row(f"`boltzsweep {arguments}`", span(least(COMMAND, *arguments.split())))
    plan = least(COMMAND, "plan", "--eta", 30, "--T-star", 2)
    floor = least(sys.executable, "-c", "import numba; numba.njit(lambda: 0)()")
    beside = f"starting numba {span(floor)}"
    yield Row("`boltzsweep plan --eta 30 --T-star 2`", span(plan), beside, times(plan / floor))

    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(Path("empty-cache").resolve())):
        for name in ("first, compiling the kernels", "compiled"):
            seconds = process(COMMAND, "run", "overwrite=true", expect="failed 0").seconds
            yield Row(f"the default grid, {name}", span(seconds))
