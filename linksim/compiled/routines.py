"""Routines: compiled functions that are bound to their data, and called by address.

A kernel that calls a routine need not know which one it is, nor the type of its data. So one
probing kernel serves every channel source and every kind of antenna, each of those is compiled
once and only if it is used, and no call has to convert its arguments from Python::

    @routine
    def scale(bound, row):
        values, factor = unpack(bound)
        ...
        return 0

    doubling = scale.bind(values, 2.0)
    doubling(3)                   # from Python
    call(doubling.handle, 3)      # from compiled code

A routine takes whole numbers and returns one. Its data are C-ordered arrays, numbers, other bound
routines (which it sees as their handles), and tuples of these.
"""

import array
import ctypes
import struct
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from linksim.compiled.jit import c_function
from linksim.compiled.lanes import intrinsic

_WORD = ir.IntType(64)
_LAYOUTS: dict[Any, int] = {}  # Numbers are quicker to compare than nested types.


class Shared:
    """Data as 64-bit words. Wrap data that is bound often in this, and it is converted only once.

    Attributes
    ----------
    value
        The data, which is what a routine sees.
    layout
        A key that stands for its type.
    unready
        The bound routines in it, at any depth, that another process was still compiling.
    """

    def __init__(self, value: Any) -> None:
        self.value, self.words, self.unready = value, list[int](), list[Bound]()
        self.layout = _LAYOUTS.setdefault(self._add(value), len(_LAYOUTS))

    def _add(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            self.words += _address(value), *value.shape
            return value.dtype, value.ndim
        if isinstance(value, Shared):
            self.words += value.words
            self.unready += value.unready
            return value.layout
        if isinstance(value, tuple):
            return type(value), *map(self._add, value)
        if isinstance(value, Bound):
            self.words.append(value.handle)
            self.unready += value.unready
            return int
        if isinstance(value, float | np.floating):
            self.words += struct.unpack("q", struct.pack("d", value))
            return np.float32 if isinstance(value, np.float32) else float
        self.words.append(int(value))
        return bool if isinstance(value, bool | np.bool_) else int


class Routine:
    """A function `(bound, *whole numbers) -> int`, compiled when it is first bound.

    If another process is compiling it just then, this one goes on to the next routine and loads
    the result before the first call. So workers that start together share the compiling.
    """

    def __init__(self, function: Callable[..., int]) -> None:
        self._function = function
        self._compiled: dict[int, tuple[int, Any]] = {}  # the address, and what keeps it valid

    def bind(self, *data: Any) -> "Bound":
        """The routine with `data`, which it gets back from `unpack(bound)` as a tuple."""
        return Bound(self, Shared(data))

    def address(self, data: Shared, wait: bool) -> int:
        """Where its code for this type of data is; 0 if it would have to `wait` and may not."""
        if data.layout not in self._compiled:
            numbers = [types.int64] * (self._function.__code__.co_argcount - 1)
            arguments = types.CPointer(_numba_type(data)), *numbers
            if (code := c_function(self._function, arguments, wait)) is None:
                return 0
            self._compiled.setdefault(data.layout, (code.address, code))
        return self._compiled[data.layout][0]


class Bound:
    """A routine with its data, which it keeps alive. `handle` stands for it in compiled code."""

    def __init__(self, routine: Routine, data: Shared) -> None:
        self._routine, self._data = routine, data
        self._words = array.array("q", [routine.address(data, wait=False), *data.words])
        self.handle = self._words.buffer_info()[0]
        self.unready: list[Bound] = [
            bound for bound in (*data.unready, self) if not bound._words[0]
        ]

    def __call__(self, *numbers: int) -> int:
        """Run the routine."""
        while self.unready:
            late = self.unready.pop()
            late._words[0] = late._routine.address(late._data, wait=True)
        prototype = ctypes.CFUNCTYPE(*[ctypes.c_int64] * (2 + len(numbers)))
        return int(prototype(self._words[0])(self.handle, *numbers))


routine = Routine


def _address(values: Any) -> int:
    if not values.flags.c_contiguous:
        raise ValueError("a routine's arrays must be C-ordered")
    if values.size and values.flags.writeable:  # this way takes a third of the time
        return ctypes.addressof(ctypes.c_char.from_buffer(values))
    return values.ctypes.data


def _numba_type(value: Any) -> Any:
    if isinstance(value, Shared):
        return _numba_type(value.value)
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_numba_type(part) for part in value], type(value))
    is_whole = isinstance(value, Bound | int | np.integer) and not isinstance(value, bool)
    return types.int64 if is_whole else numba.typeof(value)


def _words(builder: Any, pointer: Any) -> Iterator[Any]:
    """The words after the code's address. They never change, so the compiler may load them late."""
    first, place = builder.bitcast(pointer, _WORD.as_pointer()), 1
    while True:
        word = builder.load(builder.gep(first, [_WORD(place)]))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        yield word
        place += 1


def _rebuild(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """Turn the words of `Shared` back into their value, in compiled code."""
    if isinstance(kind, types.BaseTuple):
        parts = [_rebuild(context, builder, part, words) for part in kind.types]  # type: ignore[attr-defined]
        return context.make_tuple(builder, kind, parts)
    if isinstance(kind, types.Array):
        made, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
        data = builder.inttoptr(next(words), item.as_pointer())
        shape, strides = (
            [next(words) for _ in range(kind.ndim)],
            [_WORD(context.get_abi_sizeof(item))],
        )
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        context.populate_array(
            made, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return made._getvalue()
    if isinstance(kind, types.Float):
        double = builder.bitcast(next(words), ir.DoubleType())
        return context.cast(builder, double, types.float64, kind)
    return context.cast(builder, next(words), types.int64, kind)


@intrinsic
def unpack(_: Any, bound: Any) -> Any:
    """The tuple of data to which the running routine was bound."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _rebuild(context, builder, bound.dtype, _words(builder, values[0]))

    return bound.dtype(bound), emit


@intrinsic
def call(_: Any, handle: Any, *numbers: Any) -> Any:
    """Run the bound routine that has this handle, and return its result."""
    kinds = types.StarArgTuple.from_types([types.unliteral(kind) for kind in numbers])

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [values[0]] + [
            context.cast(builder, value, kind, types.int64)
            for value, kind in zip(cgutils.unpack_tuple(builder, values[1]), kinds, strict=True)
        ]
        code = ir.FunctionType(_WORD, [_WORD] * len(arguments)).as_pointer()
        address = builder.load(builder.inttoptr(values[0], _WORD.as_pointer()))
        return builder.call(builder.inttoptr(address, code), arguments)

    return types.int64(types.int64, kinds), emit
