"""Timers, and the row that every suite reports."""

import math
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

COMMAND = str(Path(sys.executable).with_name("boltzsweep"))


class Row(NamedTuple):
    case: str
    measured: str
    beside: str = ""
    ratio: str = ""


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int
    """Of the process itself, without its children."""


def fastest(*functions, rounds=5):
    """Each function's least time. They take turns, so that a slow spell falls on all alike."""
    best = [math.inf] * len(functions)
    for _ in range(rounds):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def process(*command, expect=""):
    """Run a whole process, which must succeed and print ``expect``."""
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0
        child = psutil.Popen(list(map(str, command)), stdout=output, stderr=subprocess.STDOUT)
        while child.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, child.memory_info().rss)
            time.sleep(0.01)
        seconds = time.perf_counter() - start
        output.seek(0)
        printed = output.read()
    if child.returncode or expect not in printed:
        raise RuntimeError(f"{command} did not do its work:\n{printed}")
    return Usage(seconds, peak)


def span(seconds):
    units = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"))
    size, unit = next((pair for pair in units if seconds >= pair[0]), (1e-9, "ns"))
    return f"{seconds / size:.3g} {unit}"


def times(ratio):
    return f"{ratio:.3g}×"


def megabytes(count):
    return f"{count / 1e6:.0f} MB"
