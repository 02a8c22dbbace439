"""Comparisons of `Lanes` as the bits of a whole number, for kernels that visit some lanes."""

from typing import Any

from llvmlite import ir
from numba import types

from linksim.compiled.lanes import WIDTH, intrinsic


@intrinsic
def bits_at_most(_: Any, a: Any, b: Any) -> Any:
    """A number whose bit k is set if lane k of `a` is at most that of `b`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", *values), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(a, b), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.Constant(ir.IntType(1), 1))

    return types.int64(types.int64), emit


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """How many bits are set."""
    return types.int64(types.int64), lambda context, builder, kinds, values: builder.ctpop(*values)
