"""Commands import their libraries as they start, so that help and usage errors come at once."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quick_imports() -> Iterator[None]:
    """Spare the collector from searching new modules, which hold no garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # This moves every object to the oldest generation, without visiting any.
        gc.freeze()
        gc.unfreeze()
        if was_enabled:
            gc.enable()
