"""Run sweeps, and analyse their stores."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis import best_schedule, paper_table, slack, to_frame
    from .api import sweep
    from .dataset import open_store, stored_model
    from .errors import InputError, RunError
    from .model_files import load_model
    from .planning import plan
    from .plots import figures

__all__ = [
    "InputError",
    "RunError",
    "best_schedule",
    "figures",
    "load_model",
    "open_store",
    "paper_table",
    "plan",
    "slack",
    "stored_model",
    "sweep",
    "to_frame",
]

# Imported on first use: workers and --help load this package too, and need none of it.
_HOMES = {
    "analysis": ("best_schedule", "paper_table", "slack", "to_frame"),
    "api": ("sweep",),
    "dataset": ("open_store", "stored_model"),
    "errors": ("InputError", "RunError"),
    "model_files": ("load_model",),
    "planning": ("plan",),
    "plots": ("figures",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
