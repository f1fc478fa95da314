"""A 256-bit value for numba kernels: four 64-bit words under ``& | ^ ~ + - * << >>``.

LLVM maps it to the widest vectors the processor has, so results do not depend on the processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WORDS = 4
LANES = 64 * WORDS

Lanes = Any
Planes = NDArray[np.uint64]
"""An array of shape (rows, WORDS): one value a row. ``load`` and ``store`` take it ``raw``."""

_VECTOR = ir.VectorType(ir.IntType(64), WORDS)
_FLOATS = ir.VectorType(ir.DoubleType(), WORDS)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()


def aligned(size: int, dtype: type[np.generic]) -> NDArray[Any]:
    """Zeros, placed so that no row straddles two cache lines."""
    length = size * np.dtype(dtype).itemsize
    buffer = np.zeros(length + 64, np.uint8)
    skip = -buffer.ctypes.data % 64
    return buffer[skip : skip + length].view(dtype)


def new_planes(rows: int) -> Planes:
    return aligned(rows * WORDS, np.uint64).reshape(rows, WORDS)


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(args[0], _VECTOR.as_pointer()), [row])


@intrinsic
def load(typing: Any, planes: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=1)

    return _lanes(planes, row), emit


@intrinsic
def store(typing: Any, planes: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_pointer(context, builder, signature, args), align=1)

    return types.void(planes, row, value), emit


def _repeated(builder: Any, word: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), word, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WORDS)(None))


@intrinsic
def splat(typing: Any, word: Any) -> Any:
    """The same 64 bits in every word."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeated(builder, args[0])

    return _lanes(types.int64), emit


@intrinsic
def any_set(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        nonzero = builder.icmp_unsigned("!=", args[0], ir.Constant(_VECTOR, None))
        flags = ir.IntType(WORDS)
        return builder.icmp_unsigned("!=", builder.bitcast(nonzero, flags), flags(0))

    return types.boolean(value), emit


@intrinsic
def add_multiple(typing: Any, value: Any, other: Any, factor: Any) -> Any:
    """value + factor × other, with the words read as floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = _repeated(builder, builder.bitcast(args[2], ir.IntType(64)))
        a, b, c = (builder.bitcast(vector, _FLOATS) for vector in (args[0], args[1], factors))
        return builder.bitcast(builder.fadd(a, builder.fmul(b, c)), _VECTOR)

    return _lanes(value, other, types.float64), emit


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    """Emit one instruction. An ``overload`` would compile a function for every operator."""

    @type_callable(python_operator)
    def result(context: Any) -> Any:
        return lambda left, right: _lanes if left == _lanes else None

    @lower_builtin(python_operator, _LanesType, _LanesType)
    def with_lanes(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)

    @lower_builtin(python_operator, _LanesType, types.Integer)
    def with_word(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = context.cast(builder, args[1], signature.args[1], types.int64)
        return getattr(builder, instruction)(args[0], _repeated(builder, word))


_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")


@type_callable(operator.invert)
def _inverse_type(context: Any) -> Any:
    return lambda value: _lanes if value == _lanes else None


@lower_builtin(operator.invert, _LanesType)
def _invert(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.not_(args[0])
