"""Move lanes from and to the rows of C-ordered matrices."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from dist_sim.support.jit import instructions
from dist_sim.support.private import private
from dist_sim.trees.simd.lanes import PART, WIDTH, Lanes

_CHECK_BOUNDS = private("numba.core.cgutils:do_boundscheck")


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    n_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    buffer = np.zeros(n_bytes + 64, np.uint8)
    start = -buffer.ctypes.data % 64
    return buffer[start : start + n_bytes].view(dtype).reshape(shape)


def n_parts(n_columns: int) -> int:
    return -(-n_columns // PART)


def address(context: Any, builder: Any, kinds: Any, arguments: Any) -> Any:
    """Of the lanes at (array, row), or of the part at (array, row, part)."""
    array = context.make_array(kinds[0])(context, builder, arguments[0])
    row, *part = (
        context.cast(builder, index, kind, types.intp)
        for index, kind in zip(arguments[1:], kinds[1:], strict=True)
    )
    lanes, word = Lanes(kinds[0].dtype, PART if part else WIDTH), row.type
    shape = (builder.extract_value(array.shape, axis) for axis in range(kinds[0].ndim))
    n_rows, n_columns = [word(1), *shape][-2:]
    column = builder.mul(part[0], word(PART)) if part else word(0)
    is_slice = kinds[0].layout != "C"
    if _CHECK_BOUNDS and getattr(context, "enable_boundscheck", False):
        last = column if is_slice else builder.add(column, word(lanes.width - 1))
        _CHECK_BOUNDS(context, builder, row, n_rows)
        _CHECK_BOUNDS(context, builder, last, n_columns)
    pointer = context.get_value_type(lanes).as_pointer()
    if is_slice:
        stride = builder.extract_value(array.strides, 0)
        start = builder.bitcast(array.data, ir.IntType(8).as_pointer())
        return builder.bitcast(builder.gep(start, [builder.mul(row, stride)]), pointer)
    offset = builder.add(builder.mul(row, n_columns if part else word(WIDTH)), column)
    return builder.bitcast(builder.gep(array.data, [offset]), pointer)


def _fits(array: Any, row: Any, *part: Any) -> bool:
    return (array.ndim <= 2 and array.layout == "C") if part else array.ndim == 2


def _loading(lanes: Lanes, *place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, place, arguments)
        return builder.load(pointer, align=1, typ=context.get_value_type(lanes))

    return (lanes(*place), emit) if _fits(*place) else None


def _storing(lanes: Lanes, *place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[-1], address(context, builder, place, arguments[:-1]), align=1)

    fits = _fits(*place) and place[0].layout == "C"
    return (types.void(*place, lanes), emit) if fits else None


@instructions
def load(typing: Any, array: Any, row: Any) -> Any:
    """A row of an array that has WIDTH columns, or the start of one in a slice `wider[:, first:]`.

    A slice that is too narrow is read into its next rows, so `wider` must end in spare ones.
    """
    return _loading(Lanes(array.dtype), array, row)


@instructions
def store(typing: Any, array: Any, row: Any, values: Any) -> Any:
    return _storing(Lanes(array.dtype), array, row)


@instructions
def load_part(typing: Any, array: Any, row: Any, part: Any) -> Any:
    """`array[row, part * PART : (part + 1) * PART]`. A flat array is row 0."""
    return _loading(Lanes(array.dtype, PART), array, row, part)


@instructions
def store_part(typing: Any, array: Any, row: Any, part: Any, values: Any) -> Any:
    return _storing(Lanes(array.dtype, PART), array, row, part)
