"""Rewrite the overrides that people type into the ones that Hydra's grammar takes."""

import re
from collections.abc import Sequence

from boltzsweep.pipeline.errors import InputError

_NOT_AXES = ("grid.cases", "grid.name")
_PATHS = (
    "store",
    "grid.cases",
    "cluster.scheduler_file",
    "cluster.log_directory",
    "cluster.python",
)
_OPEN_SECTIONS = ("models.", "schedules.", "cluster.options.")
_RANGE = re.compile(r"range\(\s*(\d+)\s*,\s*(\d+)\s*(?:,\s*(\d+)\s*)?\)")
_HYDRA_SWEEP = re.compile(r"(range|choice|sort|shuffle|glob)\(")
_NEEDS_NO_QUOTES = re.compile(r"[\w./:+*%@-]*", re.ASCII)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def forgiving(overrides: Sequence[str], multirun: bool) -> list[str]:
    return [_rewritten(override, multirun) for override in overrides]


def _rewritten(override: str, multirun: bool) -> str:
    left, equals, value = override.partition("=")
    key = key_of(override)
    if not equals and not override.startswith("~"):
        raise InputError(
            f"{override!r} is not of the form key=value; quote a value that has spaces"
        )
    if left.startswith(_OPEN_SECTIONS):
        left = f"++{left}"
    if value.startswith(("'", '"', "{")) or "${" in value or not value:
        return f"{left}{equals}{value}"
    if key in _PATHS and not value.startswith("[") and not (multirun and "," in value):
        return f"{left}={_quoted(value)}"
    is_axis = key.startswith("grid.") and key not in _NOT_AXES
    if not is_axis and not (key.startswith("schedules.") and value.startswith("[")):
        return f"{left}={value}"
    if multirun and _HYDRA_SWEEP.match(value):
        return override
    if span := _RANGE.fullmatch(value):
        return f"{left}={span[1]}:{int(span[2]) - 1}:{span[3] or 1}"

    items = _top_level_items(value)
    if len(items) > 1 and value.startswith("["):
        return override  # Several lists: a multirun's jobs.
    bracketed = value.startswith("[") and value.endswith("]")
    items = _top_level_items(value[1:-1]) if bracketed else items
    if any(re.fullmatch(r"0\d\d", item) for item in items[1:]):
        raise InputError(f"{override} seems to have a thousands separator; leave it out")
    listed = ",".join(item if item.startswith(("'", '"', "[")) else _quoted(item) for item in items)
    is_list = bracketed or (len(items) > 1 and not multirun)
    return f"{left}=[{listed}]" if is_list else f"{left}={listed}"


def _top_level_items(text: str) -> list[str]:
    """Split at the commas that lie outside brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]


def _quoted(text: str) -> str:
    return text if _NEEDS_NO_QUOTES.fullmatch(text) else "'" + text.replace("'", r"\'") + "'"
