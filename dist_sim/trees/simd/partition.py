"""Divide a list of rows in two, a run of up to RUN rows at a time. Both sides keep their order.

A caller first gathers a run's sides into the bits of one word, and only then moves its rows. Moving
each row as its side is found takes three times as long where loads wait for the addresses of
earlier stores, as they do on many cloud hosts.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from dist_sim.support.jit import instructions, lean_inline
from dist_sim.support.private import private
from dist_sim.trees.simd.bits import short_loops

RUN = 64
_CHECK_BOUNDS = private("numba.core.cgutils:do_boundscheck")
_HAS_AVX2 = False
with suppress(AttributeError):
    _target = private("numba.core.registry:cpu_target").target_context.codegen().magic_tuple()
    _HAS_AVX2 = "+avx2" in str(_target)
# For each byte, the places of its set bits from the highest on, and then those of the others.
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
_SET_FIRST = np.argsort(1 - _BITS, axis=1, kind="stable").astype(np.uint32).ravel()
_N_SET = _BITS.sum(axis=1).astype(np.uint8)


@lean_inline
def move_run(rows: np.ndarray, first: int, goes_left: int, n_left: int, spare: np.ndarray) -> int:
    """Send the run that starts at `first` to the `n_left` rows in front, or to those in `spare`.

    `goes_left` has a bit for each row, and the lowest is the last row's. Return the new `n_left`.
    """
    short_loops()
    stop = min(first + RUN, len(rows))
    while first + 8 <= stop:
        byte = goes_left >> (stop - first - 8) & 255
        _shuffle_eight(spare, first - n_left, rows, first, _SET_FIRST, 8 * (255 - byte))
        _shuffle_eight(rows, n_left, rows, first, _SET_FIRST, 8 * byte)
        first, n_left = first + 8, n_left + _N_SET[byte]
    for position in range(first, stop):
        rows[np.uint64(n_left)] = spare[np.uint64(position - n_left)] = rows[np.uint64(position)]
        n_left += goes_left >> (stop - position - 1) & 1
    return n_left


@lean_inline
def put_back(rows: np.ndarray, n_left: int, spare: np.ndarray) -> None:
    """After the last run, let the rows in `spare` follow those that went left."""
    short_loops()
    right, first = rows[n_left:], 0
    while first + 8 <= len(right):
        _shuffle_eight(right, first, spare, first, _SET_FIRST, 0)
        first += 8
    for position in range(first, len(right)):
        right[np.uint64(position)] = spare[np.uint64(position)]


@instructions
def _shuffle_eight(
    typing: Any, target: Any, to: Any, source: Any, first: Any, orders: Any, at: Any
) -> Any:
    """`target[to:][:8] = source[first:][orders[at:][:8]]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers, kinds = [], signature.args
        for kind, value, start in zip(kinds[::2], arguments[::2], arguments[1::2], strict=True):
            array = context.make_array(kind)(context, builder, value)
            if _CHECK_BOUNDS and getattr(context, "enable_boundscheck", False):
                for index in start, builder.add(start, start.type(7)):
                    _CHECK_BOUNDS(context, builder, index, array.nitems)
            pointers.append(builder.bitcast(builder.gep(array.data, [start]), eight.as_pointer()))
        values, order = (builder.load(x, align=1, typ=eight) for x in pointers[1:])
        builder.store(_permuted(builder, values, order), pointers[0], align=1)

    eight = ir.VectorType(ir.IntType(32), 8)
    fits = all(x.layout == "C" and x.dtype == types.uint32 for x in (target, source, orders))
    signature = types.void(target, types.intp, source, types.intp, orders, types.intp)
    return (signature, emit) if fits else None


def _permuted(builder: Any, values: Any, order: Any) -> Any:
    """LLVM has no portable permutation by a variable order, and does not find that of AVX2."""
    if _HAS_AVX2:
        kind = ir.FunctionType(values.type, [values.type] * 2)
        permute = builder.module.declare_intrinsic("llvm.x86.avx2.permd", (), kind)
        return builder.call(permute, [values, order])
    permuted = ir.Constant(values.type, None)
    for lane in map(values.type.element, range(8)):
        value = builder.extract_element(values, builder.extract_element(order, lane))
        permuted = builder.insert_element(permuted, value, lane)
    return permuted
