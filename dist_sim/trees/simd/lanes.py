"""A numba type for WIDTH numbers that are computed on at once.

Numba's own vectoriser widens bytes to words and keeps counters in memory. These are LLVM's
portable vectors instead: 64 bytes with AVX-512, or else 32, which AVX2 holds in one register.
Arithmetic and comparisons work as in NumPy, but keep the element type, and integers wrap around.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

from dist_sim.jit import instructions

FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
# Wider lanes than registers would spill, and count mostly padding in a narrow table.
WIDTH = 64 if "+avx512bw" in FEATURES else 32


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


MASK = Lanes(types.boolean)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    """Leave lanes as they are, and repeat a scalar in every lane."""
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), None)
    scalar = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(empty, scalar, cgutils.int32_t(0))
    lane_zero = ir.Constant(ir.VectorType(cgutils.int32_t, WIDTH), None)
    return builder.shuffle_vector(first, empty, lane_zero)


def _common(*operands: Any) -> Lanes | None:
    """The one type of lanes among operands that are otherwise scalars."""
    kinds = {kind for kind in operands if not isinstance(kind, types.Number)}
    kind = kinds.pop() if len(kinds) == 1 else None
    return kind if isinstance(kind, Lanes) else None


def _define(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    @type_callable(function)
    def typing(context: Any) -> Any:
        return lambda a, b: _common(a, b) and (MASK if compares else _common(a, b))

    def lowering(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes: Any = _common(*signature.args)
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, lanes.dtype, *(_as_lanes(context, builder, *x, lanes) for x in pairs))

    for operands in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(function, *operands)(lowering)


def _arithmetic(on_integers: str, on_floats: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        return getattr(builder, on_floats if isinstance(dtype, types.Float) else on_integers)(a, b)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        if isinstance(dtype, types.Float):
            return builder.fcmp_ordered(sign, a, b)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(sign, a, b)

    return emit


def _choice(sign: str) -> Callable[..., Any]:
    compare = _comparison(sign)
    return lambda builder, dtype, a, b: builder.select(compare(builder, dtype, a, b), a, b)


def minimum(a: Any, b: Any) -> Any:
    """The smaller value in each lane. For kernels only."""


def maximum(a: Any, b: Any) -> Any:
    """The larger value in each lane. For kernels only."""


for _name, _instructions in {
    "add": ("add", "fadd"),
    "sub": ("sub", "fsub"),
    "mul": ("mul", "fmul"),
    "floordiv": ("sdiv", ""),
    "truediv": ("", "fdiv"),
    "and": ("and_", ""),
    "or": ("or_", ""),
}.items():
    _define(getattr(operator, f"__{_name}__"), _arithmetic(*_instructions))
    _define(getattr(operator, f"__i{_name}__"), _arithmetic(*_instructions))
for _name, _sign in {"lt": "<", "le": "<=", "eq": "==", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _comparison(_sign), compares=True)
_define(minimum, _choice("<"))
_define(maximum, _choice(">"))


@instructions
def full(typing: Any, value: Any, dtype: Any) -> Any:
    """`value` in every lane. `dtype` is a NumPy scalar type or an array's `.dtype`."""
    lanes = Lanes(dtype.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_lanes(context, builder, arguments[0], value, lanes)

    return lanes(value, dtype), emit


@instructions
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where `mask` holds, else `other`. One of the two may be a scalar."""
    lanes: Any = _common(chosen, other)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(
            arguments[0],
            _as_lanes(context, builder, arguments[1], chosen, lanes),
            _as_lanes(context, builder, arguments[2], other, lanes),
        )

    return lanes(MASK, chosen, other), emit


@instructions
def convert(typing: Any, values: Any, dtype: Any) -> Any:
    """Non-negative integer lanes as integers of another width, or as floats."""
    lanes = Lanes(dtype.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        change = builder.zext if lanes.dtype.bitwidth > values.dtype.bitwidth else builder.trunc
        if isinstance(lanes.dtype, types.Float):
            change = builder.sitofp
        return change(arguments[0], context.get_value_type(lanes))

    return lanes(values, dtype), emit


def row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        rows, columns = cgutils.unpack_tuple(builder, array.shape)
        cgutils.do_boundscheck(context, builder, row, rows)
        cgutils.do_boundscheck(context, builder, row.type(WIDTH - 1), columns)
    first = builder.gep(array.data, [builder.mul(row, row.type(WIDTH))])
    return builder.bitcast(first, context.get_value_type(Lanes(kind.dtype)).as_pointer())


@instructions
def load(typing: Any, array: Any, row: Any) -> Any:
    """A row of a C-ordered array that has WIDTH columns."""
    lanes = Lanes(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = row_pointer(context, builder, signature, arguments)
        return builder.load(pointer, align=1, typ=context.get_value_type(lanes))

    return (lanes(array, row), emit) if (array.ndim, array.layout) == (2, "C") else None


@instructions
def store(typing: Any, array: Any, row: Any, values: Any) -> Any:
    """Write a row of a C-ordered array of WIDTH columns, or the start of a wider one's first."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], row_pointer(context, builder, signature, arguments), align=1)

    fits = (array.ndim, array.layout) == (2, "C")
    return (types.void(array, row, Lanes(array.dtype)), emit) if fits else None
