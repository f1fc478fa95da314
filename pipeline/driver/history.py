"""The entries of a store's attribute ``runs``."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from boltzsweep.pipeline.errors import RunError
from boltzsweep.pipeline.store.writer import Writer
from boltzsweep.pipeline.version import package_versions


@dataclass
class Counts:
    """Cells of the requested grid. Kept up to date, so that an interrupted run can report too."""

    computed: int = 0
    reused: int = 0
    failed: int = 0
    skipped: int = 0
    violated: int = 0

    def __str__(self) -> str:
        shown = {
            k: n for k, n in asdict(self).items() if n or k in ("computed", "reused", "failed")
        }
        return ", ".join(f"{name} {count}" for name, count in shown.items())


def entry(
    command: str, overrides: Sequence[str], config: Mapping[str, Any], settings: Mapping[str, Any]
) -> dict[str, Any]:
    return {
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": command,
        "overrides": overrides,
        "config": config,
        "settings": settings,
        "versions": package_versions(),
        "outcome": "unfinished",
    }


@contextmanager
def recorded(writer: Writer, entries: Sequence[dict[str, Any]], counts: Counts) -> Iterator[int]:
    """Add a command's entries, and yield the first one's index. A kill leaves them 'unfinished'."""
    started, earlier = time.monotonic(), writer.store.runs
    writer.set_runs([*earlier, *entries])
    ending: dict[str, Any] = {}
    try:
        yield len(earlier)
        ending["outcome"] = "finished"
    finally:
        ending |= {"counts": asdict(counts), "seconds": round(time.monotonic() - started, 1)}
        with suppress(RunError):
            writer.set_runs([*earlier, *(each | ending for each in entries)])
