"""How this package compiles its kernels."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit

# numba notices edits only in a kernel's own file. Kernels inline code from these two, so their
# digest goes into the name under which each kernel is cached.
_SHARED = hashlib.sha256(
    b"".join(
        (Path(__file__).parent / "kernels" / name).read_bytes()
        for name in ("lanes.py", "streams.py")
    )
).hexdigest()[:8]


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, cache on disk, and release the GIL so that workers stay responsive."""
    function.__qualname__ += f"_{_SHARED}"
    compiled = njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # Neither the install nor the home folder can be written.
        compiled.enable_caching()
    return compiled


def hot_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so can drop the atomic reference counts in its loop."""
    return kernel(function, _nrt=False)


def inlined(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a helper into its callers, so that its vectors stay in registers."""
    return njit(forceinline=True, error_model="numpy", _nrt=False, **options)(function)


def fused(function: Callable[..., Any]) -> Any:
    """An inlined helper that may use fused multiply-adds, at the price of its last bit."""
    return inlined(function, fastmath={"contract"})
