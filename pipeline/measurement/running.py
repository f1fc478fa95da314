"""Two ways to run a measurement's rounds: on threads, and on a worker that can ask for help."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

from .question import Job, Outcome, Process

log = logging.getLogger("boltzsweep")

_FIRST_LINE, _LONGEST_SILENCE = 3.0, 60.0


def on_threads(process: Process[Outcome], threads: int | None = None) -> Outcome:
    """By default there is a thread for each core that this process may use."""
    pool = ThreadPoolExecutor(threads or _cores())
    started, due = time.monotonic(), _FIRST_LINE
    try:
        stage, jobs = next(process)
        while True:
            futures = [pool.submit(job.run) for job in jobs]
            while left := wait(futures, max(started + due - time.monotonic(), 0)).not_done:
                done = f"{len(jobs) - len(left)} of {len(jobs)} parts done"
                log.info(f"measuring for {due:.0f} s: the {stage}, {done}")
                due += min(max(due / 4, _FIRST_LINE), _LONGEST_SILENCE)
            stage, jobs = process.send([future.result() for future in futures])
    except StopIteration as end:
        return end.value
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Paused(NamedTuple):
    known: dict[Job, Any]
    wanted: list[Job]


def resume(process: Process[Outcome], known: Mapping[Job, Any], seconds: float) -> Outcome | Paused:
    """Go through a process from its start, running those jobs whose results are not yet known.

    After so many seconds, hand back the rest of a round for others to share. The clock decides
    who runs a job, and never its result.
    """
    results, deadline = dict(known), time.monotonic() + seconds
    try:
        jobs = next(process).jobs
        while True:
            wanted = [job for job in dict.fromkeys(jobs) if job not in results]
            while wanted:
                if len(wanted) > 1 and time.monotonic() >= deadline:
                    return Paused(results, wanted)
                job = wanted.pop(0)
                results[job] = job.run()
            jobs = process.send([results[job] for job in jobs]).jobs
    except StopIteration as end:
        return end.value
