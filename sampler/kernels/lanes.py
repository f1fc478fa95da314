"""A 512-bit value for numba kernels: eight 64-bit words under ``& | ^ ~ + << >>``.

LLVM maps it to the widest vectors the processor has, so results do not depend on the processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

WORDS = 8
LANES = 64 * WORDS

Lanes = Any
Planes = NDArray[np.uint64]
"""An array of shape (rows, WORDS): one value a row."""

_VECTOR = ir.VectorType(ir.IntType(64), WORDS)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()


def new_planes(rows: int) -> Planes:
    """Zeroed rows, each in a cache line of its own."""
    buffer = np.zeros((rows + 1) * WORDS, np.uint64)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + rows * WORDS].reshape(rows, WORDS)


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@intrinsic
def load(typing: Any, planes: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=8)

    return _lanes(planes, row), emit


@intrinsic
def store(typing: Any, planes: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_pointer(context, builder, signature, args), align=8)

    return types.void(planes, row, value), emit


@intrinsic
def splat(typing: Any, word: Any) -> Any:
    """The same 64 bits in every word."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for index in range(WORDS):
            vector = builder.insert_element(vector, args[0], ir.IntType(32)(index))
        return vector

    return _lanes(types.int64), emit


@intrinsic
def any_set(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        nonzero = builder.icmp_unsigned("!=", args[0], ir.Constant(_VECTOR, None))
        return cgutils.is_not_null(builder, builder.bitcast(nonzero, ir.IntType(WORDS)))

    return types.boolean(value), emit


@intrinsic
def likely(typing: Any, condition: Any) -> Any:
    """The condition, with a hint that keeps registers for the path on which it holds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic(
            "llvm.expect", [bit], ir.FunctionType(bit, [bit, bit])
        )
        return builder.call(expect, [args[0], bit(1)])

    return types.boolean(condition), emit


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args)

        return _lanes(left, right), emit

    @overload(python_operator, jit_options={"forceinline": True})
    def select(left, right):  # type: ignore[no-untyped-def]
        if left != _lanes:
            return None
        if right == _lanes:
            return lambda left, right: apply(left, right)
        return lambda left, right: apply(left, splat(right))


_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.add, "add")
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")


@overload(operator.invert, jit_options={"forceinline": True})
def _invert(value):  # type: ignore[no-untyped-def]
    return (lambda value: value ^ -1) if value == _lanes else None
