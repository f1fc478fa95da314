"""Read single config values, or refuse them by their key."""

from collections.abc import Iterable, Mapping
from typing import Any

from boltzsweep.pipeline.errors import InputError, brief, unknown

from .axes import as_number


def whole(key: str, value: Any, low: int, high: float) -> int:
    number = as_number(key, value)
    if not low <= number <= high or number != int(number):
        raise InputError(f"{key} must be a whole number from {low} to {high:g}, got {brief(value)}")
    return int(number)


def between(key: str, value: Any, low: float, high: float) -> float:
    number = float(as_number(key, value))
    if not low < number < high:
        raise InputError(
            f"{key} must lie strictly between {low:g} and {high:g}, got {brief(value)}"
        )
    return number


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, got {brief(value)}")
    return value


def section(key: str, value: Any, allowed: Iterable[str] | None = None) -> Mapping[str, Any]:
    """A mapping, with no keys but the allowed ones."""
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must hold keys and values, got {brief(value)}")
    prefix = f"{key}." if key else ""
    if allowed is not None:
        names = list(allowed)
        for name in value:
            if name not in names:
                raise unknown("the key", f"{prefix}{name}", [prefix + option for option in names])
    return value
