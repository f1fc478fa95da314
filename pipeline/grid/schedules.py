"""What a name on the schedule axis stands for.

Users' own schedules are evaluated here, in the driver, and travel to workers as numbers.
"""

import inspect
import math
import pkgutil
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from boltzsweep.allocator.planner import Schedule
from boltzsweep.allocator.schedules import SCHEDULES
from boltzsweep.allocator.search import MAX_AUTO_TEMPERATURES
from boltzsweep.allocator.terms import Floats, betas_of
from boltzsweep.pipeline.errors import InputError, brief, unknown

from . import scalars
from .expressions import Expression

MAX_TEMPERATURES = 1000

Point = tuple[int, float]
"""(η, T_*)."""


class Auto:
    length = MAX_AUTO_TEMPERATURES

    def at(self, eta: int) -> None:
        return None


@dataclass(frozen=True)
class Formula:
    kind: str
    arguments: tuple[int | Expression, ...]
    length: int

    def at(self, eta: int) -> Schedule:
        values = [a if isinstance(a, int) else a.evaluate({"eta": eta}) for a in self.arguments]
        return lambda finals: SCHEDULES[self.kind](finals, *values)


@dataclass(frozen=True)
class Tabulated:
    temperatures: Mapping[Point, tuple[float, ...]]

    @property
    def length(self) -> int:
        return max(map(len, self.temperatures.values()), default=1)

    def at(self, eta: int) -> Schedule:
        def rows(finals: Floats) -> Floats:
            found = [self.temperatures[eta, final] for final in finals.ravel().tolist()]
            width = max(map(len, found))
            return np.array([row + (math.nan,) * (width - len(row)) for row in found])

        return rows


ScheduleSpec = Auto | Formula | Tabulated


def resolve_schedule(
    name: str,
    defined: Mapping[str, Any],
    points: Callable[[], Sequence[Point]],
    lenient: bool = False,
) -> ScheduleSpec:
    """Parse the name, and check that the schedule decreases to T_* at every point.

    If ``lenient``, a user's schedule leaves out the points at which it does not.
    """
    kind, *arguments = name.split(":")
    built_in = kind == "auto" or kind in SCHEDULES
    if name in defined:
        if built_in:
            raise InputError(
                f"schedules.{name} would hide the built-in {kind}; choose another name"
            )
        return tabulate(name, defined[name], points(), lenient)
    if not built_in:
        forms = [_usage(known) for known in SCHEDULES]
        raise unknown("grid.schedule", name, [*forms, "auto", *defined])
    if name == "auto":
        return Auto()
    formula = _parse_formula(name, kind, arguments)
    _check_formula(name, formula, points)
    return formula


def _parameters(kind: str) -> list[inspect.Parameter]:
    return (
        list(inspect.signature(SCHEDULES[kind]).parameters.values())[1:] if kind != "auto" else []
    )


def _usage(kind: str) -> str:
    parts = (f":{p.name}" if p.default is p.empty else f"[:{p.name}]" for p in _parameters(kind))
    return kind + "".join(parts)


def _parse_formula(name: str, kind: str, texts: list[str]) -> Formula:
    parameters = _parameters(kind)
    if not sum(p.default is p.empty for p in parameters) <= len(texts) <= len(parameters):
        raise InputError(f"the schedule {name!r} must have the form {_usage(kind)}")
    arguments = {
        p.name: scalars.whole(f"M in the schedule {name!r}", text, 1, MAX_TEMPERATURES)
        if p.name == "M"
        else Expression.parse(f"{kind}'s {p.name}", text, ["eta"])
        for p, text in zip(parameters, texts, strict=False)
    }
    length = arguments.get("M", 1)
    assert isinstance(length, int)
    return Formula(kind, tuple(arguments.values()), length)


def _check_formula(name: str, formula: Formula, points: Callable[[], Sequence[Point]]) -> None:
    # A formula scales with T_*, so each η's hottest point stands for the rest.
    for eta, final in dict(points()).items():
        with np.errstate(over="ignore"):
            temperatures = formula.at(eta)(np.array([final])).tolist()
        _checked(f"the schedule {name!r}", (eta, final), temperatures)


def tabulate(name: str, spec: Any, points: Sequence[Point], lenient: bool = False) -> Tabulated:
    """A user's schedule at each point. T_* is appended unless the schedule ends in it."""
    key = f"schedules.{name}"
    produce = _listed(key, spec) if isinstance(spec, list) else _imported(key, spec)
    table = {}
    for eta, final in points:
        temperatures = produce(eta, final)
        if temperatures[:1] == [math.inf]:
            temperatures.pop(0)
        if temperatures and math.isclose(temperatures[-1], final, rel_tol=1e-11):
            temperatures.pop()
        with suppress(InputError) if lenient else nullcontext():
            table[eta, final] = _checked(key, (eta, final), [*temperatures, final])
    return Tabulated(table)


def _checked(source: str, point: Point, temperatures: list[float]) -> tuple[float, ...]:
    try:
        betas_of(temperatures)
    except ValueError:
        raise InputError(
            f"{source} must decrease through finite temperatures to T_star, but at eta={point[0]}, "
            f"T_star={point[1]:g} it gives {brief(temperatures)}"
        ) from None
    if len(temperatures) > MAX_TEMPERATURES:
        raise InputError(
            f"{source} gives {len(temperatures)} temperatures; the limit is {MAX_TEMPERATURES}"
        )
    return tuple(temperatures)


def _listed(key: str, entries: list[Any]) -> Callable[[int, float], list[float]]:
    if entries and str(entries[0]).lstrip(".") == "inf":
        entries = entries[1:]
    rules = [Expression.parse(key, str(entry), ["eta", "T_star"]) for entry in entries]
    return lambda eta, final: [float(r.evaluate({"eta": eta, "T_star": final})) for r in rules]


def _imported(key: str, spec: Any) -> Callable[[int, float], list[float]]:
    if not isinstance(spec, dict) or "_target_" not in spec:
        raise InputError(
            f"{key} must be a list of temperatures, or have a _target_; got {brief(spec)}"
        )
    options = dict(spec)
    target = str(options.pop("_target_"))
    # An installed command does not search the working directory, where users keep their modules.
    search_path = sys.path.copy()
    sys.path.append(str(Path.cwd()))
    try:
        function = pkgutil.resolve_name(target)
        takes = inspect.signature(function).parameters
    except Exception as error:  # noqa: BLE001  (the user's module may raise anything)
        raise InputError(f"{key}._target_={target!r} cannot be loaded: {error!r}") from None
    finally:
        sys.path[:] = search_path
    takes_any = any(p.kind is p.VAR_KEYWORD for p in takes.values())

    def produce(eta: int, final: float) -> list[float]:
        point = {k: v for k, v in (("eta", eta), ("T_star", final)) if takes_any or k in takes}
        try:
            return [float(temperature) for temperature in function(**point, **options)]
        except Exception as error:  # noqa: BLE001
            raise InputError(
                f"{key}: {target} failed at eta={eta}, T_star={final:g}: {error!r}"
            ) from None

    return produce
