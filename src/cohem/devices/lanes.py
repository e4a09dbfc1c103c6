"""A value that holds one number for each of 16 appliances, for use inside compiled kernels.

It is an LLVM vector, so a kernel reads like the scalar recursion and still compiles to vector
instructions on any processor, without relying on the loop vectoriser. Nothing is reordered or
fused, so every processor rounds alike. A *mask* is an integer with one bit for each lane.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike, NDArray

from cohem.jit import kernel as kernel

LANES = 16
ALL_LANES = (1 << LANES) - 1
_CACHE_LINE_BYTES = 64
_INDEX = ir.IntType(32)


def rows(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Zeros of shape (count, LANES), aligned so that no row straddles a cache line."""
    size = count * LANES * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE_BYTES
    return raw[skip : skip + size].view(dtype).reshape(count, LANES)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _widen(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    """Pass lanes through, and put a scalar into every lane."""
    if isinstance(given, Lanes):
        return value
    scalar = context.cast(builder, value, given, lanes.dtype)
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INDEX(0)), [0] * LANES)


def _row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    data = context.make_array(kind)(context, builder, args[0]).data
    vectors = builder.bitcast(data, context.get_value_type(Lanes(kind.dtype)).as_pointer())
    return builder.gep(vectors, [context.cast(builder, args[1], signature.args[1], types.intp)])


@intrinsic
def get(_: Any, array: Any, row: Any) -> Any:
    """Read one row of a contiguous array of shape (rows, LANES). The row is not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, signature, args), align=4)

    return (Lanes(array.dtype)(array, row), emit) if array.layout == "C" else None


@intrinsic
def put(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write lanes, or one scalar for all of them, to one row. The row is not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _widen(context, builder, args[2], value, Lanes(array.dtype))
        builder.store(vector, _row(context, builder, signature, args), align=4)

    return (types.void(array, row, value), emit) if array.layout == "C" else None


@intrinsic
def fill(_: Any, like: Any, value: Any) -> Any:
    """A scalar in every lane, in the precision of the array `like`."""
    lanes = Lanes(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _widen(context, builder, args[1], value, lanes)

    return lanes(like, value), emit


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes of the mask, and `other` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = context.cast(builder, args[0], mask, types.uint16)
        flags = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
        return builder.select(flags, args[1], _widen(context, builder, args[2], other, chosen))

    return chosen(mask, chosen, other), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes, in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for half in (8, 4, 2, 1):
            folded = _shuffle(builder, vector, [lane ^ half for lane in range(LANES)])
            vector = builder.fadd(vector, folded)
        return builder.extract_element(vector, _INDEX(0))

    return value.dtype(value), emit


def _lanewise(instruction: Callable[[Any, Any, Any], Any], gives_mask: bool = False) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, Lanes) else right

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            a = _widen(context, builder, args[0], left, lanes)
            b = _widen(context, builder, args[1], right, lanes)
            result = instruction(builder, a, b)
            return builder.bitcast(result, ir.IntType(LANES)) if gives_mask else result

        return (types.uint16 if gives_mask else lanes)(left, right), emit

    return apply


def _as_operator(symbols: list[Any], apply: Any) -> None:
    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if isinstance(left, Lanes) or isinstance(right, Lanes) else None

    for symbol in symbols:
        overload(symbol)(choose)


least = _lanewise(lambda ir_, a, b: ir_.select(ir_.fcmp_ordered("<", a, b), a, b))
most = _lanewise(lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(">", a, b), a, b))
_as_operator([operator.add, operator.iadd], _lanewise(lambda ir_, a, b: ir_.fadd(a, b)))
_as_operator([operator.sub, operator.isub], _lanewise(lambda ir_, a, b: ir_.fsub(a, b)))
_as_operator([operator.mul], _lanewise(lambda ir_, a, b: ir_.fmul(a, b)))
_as_operator([operator.truediv], _lanewise(lambda ir_, a, b: ir_.fdiv(a, b)))
_as_operator([operator.lt], _lanewise(lambda ir_, a, b: ir_.fcmp_ordered("<", a, b), True))
_as_operator([operator.le], _lanewise(lambda ir_, a, b: ir_.fcmp_ordered("<=", a, b), True))
