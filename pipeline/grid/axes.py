"""The axes of a grid, and the ways to write their values."""

import math
import os
import re
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from boltzsweep.allocator.strategies import MAX_BUDGET
from boltzsweep.pipeline.errors import InputError, brief

from .expressions import Expression

AXES = ("model", "eta", "T_star", "K", "schedule", "bound", "strategy")
NUMERIC = ("eta", "T_star", "K")
DTYPES: dict[str, Any] = dict.fromkeys(AXES, object) | {
    "eta": "int64",
    "T_star": "float64",
    "K": "int64",
}

MAX_ETA = 10**6
_MAX_AXIS = 10**6
_SIGNIFICANT = 12
_RULES = {
    "eta": (3, MAX_ETA, "a whole number from 3 to 1e6"),
    "T_star": (1e-100, 1e100, "a positive, finite temperature"),
    "K": (0, MAX_BUDGET, "a whole number from 0 to 1e18"),
}


def axis_value(axis: str, value: Any, source: str = "") -> Any:
    """One value in its canonical form, so that 2 and 2.0, or 0.3 and 0.1 + 0.2, coincide."""
    source = source or f"grid.{axis}"
    if axis not in NUMERIC:
        if not isinstance(value, str) or not value.strip():
            raise InputError(f"{source} must be a name, got {brief(value)}")
        return os.path.normpath(value.strip()) if axis == "model" else value.strip()
    low, high, allowed = _RULES[axis]
    number = as_number(source, value)
    if axis != "T_star" and isinstance(number, float) and math.isfinite(number):
        # Arithmetic such as 0.1 * 30 misses a whole number by a rounding error.
        number = round(number) if math.isclose(number, round(number), rel_tol=1e-15) else number
    if not low <= number <= high or (axis != "T_star" and number != int(number)):
        raise InputError(
            f"{source} must be {allowed}, got {brief(value) if isinstance(value, str) else value}"
        )
    return float(f"{float(number):.{_SIGNIFICANT}g}") if axis == "T_star" else int(number)


def as_number(key: str, value: Any) -> int | float | Decimal:
    """A number, however it is written. Text is read exactly, as K may pass 2^53."""
    if isinstance(value, str):
        try:
            exact = Decimal(value)
        except InvalidOperation:
            return Expression.parse(key, value, ()).evaluate({})
        return exact if exact.is_finite() and abs(exact.adjusted()) < 400 else math.nan
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        raise InputError(f"{key} must be a number, got {brief(value)}")
    return value


def parse_axis(axis: str, spec: Any) -> np.ndarray | Expression:
    """The sorted, distinct values that ``spec`` lists, or its expression in the other axes."""
    key = f"grid.{axis}"
    if axis in NUMERIC and isinstance(spec, str) and ":" not in spec and not _is_literal(spec):
        if re.fullmatch(r"[\d\s.eE+-]+(,[\d\s.eE+-]+)+", spec):
            raise InputError(
                f"{key}={spec!r} has commas; write a list as [{spec}], and 1.5 with a point"
            )
        expression = Expression.parse(key, spec, [name for name in NUMERIC if name != axis])
        if expression.names:
            return expression
    items = spec if isinstance(spec, list) else [spec]
    values = {axis_value(axis, value) for item in items for value in _expand(axis, item)}
    if not values:
        raise InputError(f"{key} is empty; give at least one value")
    return np.array(sorted(values), DTYPES[axis])


def _is_literal(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _expand(axis: str, item: Any) -> Iterator[Any]:
    if axis not in NUMERIC or not isinstance(item, str) or ":" not in item:
        yield item
        return
    key, parts = f"grid.{axis}", item.split(":")
    logarithmic = parts[0].strip() == "log"
    forms = f"{key}={brief(item)} must be first:last:step, ascending, or log:first:last:count"
    if len(parts) not in ((4,) if logarithmic else (2, 3)):
        raise InputError(forms)
    first, last, step = (Decimal(str(as_number(key, p))) for p in [*parts, "1"][logarithmic:][:3])
    if not all(number.is_finite() for number in (first, last, step)) or last < first or step <= 0:
        raise InputError(forms)
    count = step if logarithmic else int((last - first) / step + Decimal("1e-9")) + 1
    if count > _MAX_AXIS:
        raise InputError(
            f"{key}={item!r} has {count:.3g} values; an axis holds at most {_MAX_AXIS:,}"
        )
    if not logarithmic:
        yield from (first + index * step for index in range(int(count)))
        return
    if first <= 0 or count < 2 or count % 1:
        raise InputError(
            f"{key}={item!r} needs a positive first value and a whole count of 2 or more"
        )
    ratio = (last / first) ** (1 / (step - 1))
    for index in range(int(count)):
        value = first * ratio**index
        yield value if axis == "T_star" else round(value)
