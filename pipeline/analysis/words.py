"""Numbers and coordinates as a reader sees them."""

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

SYMBOLS = {"eta": "η", "T_star": "T*"}
NO_BOUND = "no bound"
_LONGEST_NAME = 40


def text(value: Any, digits: int = 6) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.{3 if value >= 1e6 else digits}g}"
    return f"{value:.6g}" if isinstance(value, int | np.integer) and value >= 10**9 else str(value)


def amount(value: float) -> str:
    """A number of steps or sweeps: whole, and grouped, as long as that can be read."""
    if math.isnan(value):
        return "-"
    if value < 10 and value % 1:
        return f"{value:.2g}"
    return f"{value:,.0f}" if value < 1e7 else f"{value:.3g}"


def bound_text(value: float) -> str:
    return "<1e-300" if value < 1e-300 else text(value, 3)


def nearness_text(distance: float, grounds: str) -> str:
    """Rounded up, so that what is printed still holds."""
    distance = float(Context(2, ROUND_CEILING).create_decimal(f"{distance:.12g}"))
    return NO_BOUND if grounds == "none" or distance >= 1 else f"{bound_text(distance)} {grounds}"


def label(axis: str, value: Any) -> str:
    if not isinstance(value, str):
        return f"{SYMBOLS.get(axis, axis)} = {text(value, 4)}"
    return f"{axis} {shortened(value)}"


def labels(values: Mapping[str, Any]) -> str:
    return ", ".join(label(axis, value) for axis, value in values.items())


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
