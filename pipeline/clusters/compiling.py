"""Let the driver see when a worker is compiling, through a metric in the worker's heartbeat."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from distributed import get_worker
from numba.core import event

_METRIC = "boltzsweep_compiling"


class _Depth(event.Listener):
    """numba sends these events only when its cache misses, and under its own lock."""

    value = 0

    def on_start(self, _: event.Event) -> None:
        self.value += 1

    def on_end(self, _: event.Event) -> None:
        self.value = max(self.value - 1, 0)


@cache
def _depth() -> _Depth:
    listener = _Depth()
    event.register("numba:compile", listener)
    return listener


def report_compiling() -> None:
    """Call it inside a task."""
    depth = _depth()
    get_worker().metrics.setdefault(_METRIC, lambda worker: depth.value)


def any_is_compiling(workers: Iterable[Mapping[str, Any]]) -> bool:
    return any(worker["metrics"].get(_METRIC) for worker in workers)
