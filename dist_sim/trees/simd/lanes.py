"""A numba type for WIDTH numbers that are computed on at once.

Numba's own vectoriser widens bytes to words and keeps counters in memory. These are LLVM's
portable vectors instead: 64 bytes with AVX-512, or else 32, which AVX2 holds in one register.
Arithmetic and comparisons work as in NumPy, but keep the element type, integers wrap around, and
`//` is for those that are not negative.

WIDTH floats fill several registers, so floats are mostly taken a part of PART lanes at a time.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from dist_sim.support.jit import instructions
from dist_sim.support.private import private

WIDTH, PART = 32, 16
# Wider lanes than registers would spill, and count mostly padding in a narrow table.
with suppress(AttributeError):
    _target = private("numba.core.registry:cpu_target").target_context.codegen().magic_tuple()
    WIDTH = 64 if "+avx512bw" in str(_target) else 32
_INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}, {width})")

    def of(self, dtype: Any) -> "Lanes":
        return Lanes(dtype, self.width)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    """Leave lanes as they are, and repeat a scalar in every lane."""
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), None)
    scalar = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    lane_zero = ir.Constant(ir.VectorType(_INDEX, lanes.width), None)
    return builder.shuffle_vector(first, empty, lane_zero)


def _common(*operands: Any) -> Lanes | None:
    """The one type of lanes among operands that are otherwise scalars."""
    kinds = {kind for kind in operands if not isinstance(kind, types.Number)}
    kind = kinds.pop() if len(kinds) == 1 else None
    return kind if isinstance(kind, Lanes) else None


def _define(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    @type_callable(function)
    def typing(context: Any) -> Any:
        def result(a: Any, b: Any) -> Lanes | None:
            lanes = _common(a, b)
            return lanes.of(types.boolean) if lanes and compares else lanes

        return result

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
    "floordiv": ("udiv", ""),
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


def _filled(value: Any, dtype: Any, width: int) -> Any:
    lanes = Lanes(dtype.dtype, width)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_lanes(context, builder, arguments[0], value, lanes)

    return lanes(value, dtype), emit


@instructions
def full(typing: Any, value: Any, dtype: Any) -> Any:
    """`value` in every lane. `dtype` is a NumPy scalar type or an array's `.dtype`."""
    return _filled(value, dtype, WIDTH)


@instructions
def full_part(typing: Any, value: Any, dtype: Any) -> Any:
    return _filled(value, dtype, PART)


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

    return lanes(lanes.of(types.boolean), chosen, other), emit


@instructions
def convert(typing: Any, values: Any, dtype: Any) -> Any:
    """Lanes in the type that `dtype` names or, as lanes, has. Integers must not be negative."""
    lanes = values.of(dtype.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        widens = lanes.dtype.bitwidth > values.dtype.bitwidth
        change = {
            (False, False): builder.zext if widens else builder.trunc,
            (False, True): builder.sitofp if values.dtype == types.int32 else builder.uitofp,
            (True, False): builder.fptosi,
            (True, True): builder.fpext if widens else builder.fptrunc,
        }[isinstance(values.dtype, types.Float), isinstance(lanes.dtype, types.Float)]
        return change(arguments[0], context.get_value_type(lanes))

    return lanes(values, dtype), emit


@instructions
def power_of_two(typing: Any, exponents: Any) -> Any:
    """From int32 lanes between -126 and 127, as float32."""
    lanes = exponents.of(types.float32)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bias, shift = (ir.Constant(arguments[0].type, [x] * lanes.width) for x in (127, 23))
        bits = builder.shl(builder.add(arguments[0], bias), shift)
        return builder.bitcast(bits, context.get_value_type(lanes))

    return lanes(exponents), emit


def _folded(values: Any, combine: Callable[..., Any]) -> Any:
    """Half is combined with half, so that rounding is the same on every processor."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = arguments[0]
        while half := lanes.type.count // 2:
            kind = ir.VectorType(_INDEX, half)
            halves = (ir.Constant(kind, [*range(first, first + half)]) for first in (0, half))
            lanes = combine(
                builder, values.dtype, *(builder.shuffle_vector(lanes, lanes, x) for x in halves)
            )
        return builder.extract_element(lanes, _INDEX(0))

    return values.dtype(values), emit


@instructions
def sum_of(typing: Any, values: Any) -> Any:
    return _folded(values, _arithmetic("add", "fadd"))


@instructions
def largest_of(typing: Any, values: Any) -> Any:
    return _folded(values, _choice(">"))
