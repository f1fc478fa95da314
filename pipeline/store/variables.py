"""The result variables, declared once. The store and the tables follow this list."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

Results = dict[str, np.ndarray]
"""Values for a list of cells. A variable that is left out keeps its fill value."""

PHASE = "phase"

# With a missing value declared, xarray reads text as Python objects. Without, it keeps NumPy's
# StringDType, on which where, idxmin and reindex raise. No value is ever missing.
TEXT_ATTRIBUTES = {"missing_value": "<missing>"}


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    FAILED = 2
    SKIPPED = 3


class Verdict(IntEnum):
    UNCHECKED = 0
    CONFIRMED = 1
    CONSISTENT = 2
    VACUOUS = 3
    VIOLATED = 4


class Variable(NamedTuple):
    long_name: str
    dtype: Any = "float64"
    fill: Any = np.nan
    """What a cell that is not done reads as."""
    per_phase: bool = False
    flags: type[IntEnum] | None = None

    @property
    def attributes(self) -> dict[str, Any]:
        if self.flags is None:
            return {"long_name": self.long_name}
        return {
            "long_name": self.long_name,
            "flag_values": [flag.value for flag in self.flags],
            "flag_meanings": " ".join(flag.name.lower() for flag in self.flags),
        }

    def blank(self, cells: int, phases: int) -> np.ndarray:
        return np.full((cells, phases) if self.per_phase else cells, self.fill, self.dtype)


# Variables are written in this order, so a cell is marked done after its numbers are in place.
VARIABLES = {
    "steps": Variable("steps in each phase", "int64", -1, per_phase=True),
    "temperature": Variable("temperature of each phase", per_phase=True),
    "tv_bound": Variable("guaranteed total-variation distance, at most 1"),
    "p_bound": Variable("guaranteed probability of exact sampling"),
    "log10_tv_bound": Variable("log10 of the bound on the distance, unclipped"),
    "K_needed": Variable("least budget that guarantees target_tv"),
    "energy_mean": Variable("mean energy of the replicas"),
    "energy_stderr": Variable("standard error of the mean energy"),
    "energy_exact": Variable("mean energy under the Boltzmann law"),
    "magnetization_mean": Variable("mean spin of the replicas"),
    "magnetization_stderr": Variable("standard error of the mean spin"),
    "magnetization_exact": Variable("mean spin under the Boltzmann law"),
    "tv_lower": Variable("lower confidence limit on the distance"),
    "tv_upper": Variable("upper confidence limit on the distance"),
    "tv_true": Variable("exact total-variation distance"),
    "verdict": Variable("what validation says of the bound", "int8", 0, flags=Verdict),
    "reason": Variable(
        "why a cell failed, was skipped or was not fully checked", np.dtypes.StringDType(), ""
    ),
    "status": Variable("state of the cell", "int8", 0, flags=Status),
}

COORDINATE_NAMES = {
    "model": "Ising model",
    "eta": "number of spins",
    "T_star": "target temperature",
    "K": "budget of steps",
    "schedule": "cooling schedule",
    "bound": "bound on the distance",
    "strategy": "split of the budget",
    PHASE: "phase, 0 being T = infinity",
}


def unfinished(cells: int, status: Status, reason: str) -> Results:
    """The record of cells that have no numbers."""
    reasons = np.full(cells, reason, VARIABLES["reason"].dtype)
    return {"reason": reasons, "status": np.full(cells, status, "int8")}
