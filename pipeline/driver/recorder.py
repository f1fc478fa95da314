"""Gather finished cells, report trouble at once, and commit them every few seconds."""

import logging
import time
from collections import Counter

import numpy as np

from boltzsweep.allocator.strategies import Ints
from boltzsweep.pipeline.signals import uninterrupted
from boltzsweep.pipeline.store.store import Store
from boltzsweep.pipeline.store.variables import VARIABLES, Results, Status, Verdict

log = logging.getLogger("boltzsweep")

_COMMIT_SECONDS = 2.0
_COMMIT_CELLS = 2**17
_MAX_REPORTS = 20


class Recorder:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._held: list[tuple[Ints, Results]] = []
        self._last_commit = time.monotonic()
        self._reports = 0
        self.computed = self.failed = 0
        self.notes: Counter[str] = Counter()
        """For each reason why done cells were not fully checked, how many."""

    def add(self, index: Ints, results: Results) -> None:
        self._held.append((index, results))
        failed = results["status"] == Status.FAILED
        self.failed += int(failed.sum())
        self.computed += int((~failed).sum())
        self.notes.update(results["reason"][~failed & (results["reason"] != "")].tolist())
        for row in np.flatnonzero(failed):
            self._report("failed", index[row], results["reason"][row])
        for row in np.flatnonzero(
            results.get("verdict", 0) == np.full(len(index), Verdict.VIOLATED)
        ):
            self._report(
                "VIOLATED", index[row], f"the distance passes {results['tv_bound'][row]:.3g}"
            )

    def _report(self, what: str, position: int, why: str) -> None:
        self._reports += 1
        if self._reports <= _MAX_REPORTS:
            log.error(
                "%s: %s: %s", what, self._store.grid.cells(np.array([position])).describe(0), why
            )
        elif self._reports == _MAX_REPORTS + 1:
            log.error("more cells are in trouble; 'boltzsweep show' lists them")

    def commit_if_due(self) -> None:
        overdue = time.monotonic() - self._last_commit >= _COMMIT_SECONDS
        if overdue or sum(len(index) for index, _ in self._held) >= _COMMIT_CELLS:
            self.commit()

    def commit(self) -> None:
        if not self._held:
            return
        with uninterrupted():
            held, self._held = self._held, []
            index = np.concatenate([index for index, _ in held])
            order, phases = np.argsort(index), self._store.phases
            merged = {
                name: np.concatenate(
                    [r[name] if name in r else variable.blank(len(i), phases) for i, r in held]
                )[order]
                for name, variable in VARIABLES.items()
                if any(name in results for _, results in held)
            }
            merged["run"] = np.full(len(index), len(self._store.record("runs")) - 1, "int32")
            self._store.write(index[order], merged)
            self._last_commit = time.monotonic()
