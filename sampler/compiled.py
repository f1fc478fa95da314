"""How this package compiles its kernels."""

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.extending import register_jitable

from boltzsweep.allocator.numba_internals import NO_REFERENCE_COUNTS, cached_on_disk


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, cache on disk, and release the GIL so that workers stay responsive."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cached_on_disk(njit(**options)(function))


def hot_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so can drop the atomic reference counts in its loop."""
    return kernel(function, **NO_REFERENCE_COUNTS)


def subroutine(function: Callable[..., Any], **options: Any) -> Any:
    """A helper of kernels that allocates nothing. It is compiled with no entry for Python."""
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True, **NO_REFERENCE_COUNTS}
    return register_jitable(**options)(function)


def inlined(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a helper into its callers, so that its vectors stay in registers."""
    return subroutine(function, forceinline=True, **options)


def fused(function: Callable[..., Any]) -> Any:
    """An inlined helper that may use fused multiply-adds, at the price of its last bit."""
    return inlined(function, fastmath={"contract"})
