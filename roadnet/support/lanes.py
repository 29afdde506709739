"""`LANES` numbers that a kernel handles as one value, in the processor's vector registers.

numba leaves so short a loop unvectorised. All here works only inside kernels. Lanes take +, − and ×, also with a single
number, which then stands in every lane.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 12
"""As many as the slots of a usual window."""
Lanes = Any

# LLVM would take a vector of 12 apart at every branch, so lanes are three vectors of 4.
_WIDTH = 4
_VECTOR, _PARTS = ir.VectorType(ir.DoubleType(), _WIDTH), range(LANES // _WIDTH)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(_VECTOR, len(_PARTS)))
)


def _parts(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    if kind == _LANES:
        return [builder.extract_value(value, part) for part in _PARTS]
    first = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float64), cgutils.int32_t(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, _WIDTH)(None))] * len(_PARTS)


def _on_lanes(compute: Callable[..., Any], join: Callable[..., Any] = cgutils.pack_array) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = (_parts(context, builder, *own) for own in zip(values, signature.args, strict=True))
        return join(builder, [compute(builder, *own) for own in zip(*parts, strict=True)])

    return build


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.intp)])
    return [builder.gep(builder.bitcast(first, _VECTOR.as_pointer()), [cgutils.int32_t(part)]) for part in _PARTS]


@intrinsic  # type: ignore[untyped-decorator]
def load(typing: Any, table: Any, position: Any) -> Any:
    """From a C-ordered float64 table, at a flat position. All lanes must lie inside it."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature, values)
        return cgutils.pack_array(builder, [builder.load(address, align=8) for address in addresses])

    return _LANES(table, position), build


@intrinsic  # type: ignore[untyped-decorator]
def store(typing: Any, table: Any, position: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _addresses(context, builder, signature, values)
        for part, address in zip(_parts(context, builder, values[2], lanes), addresses, strict=True):
            builder.store(part, address, align=8)

    return types.void(table, position, lanes), build


@intrinsic  # type: ignore[untyped-decorator]
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane."""
    choose = _on_lanes(lambda builder, a, b, c, d: builder.select(builder.fcmp_ordered("<", a, b), c, d))
    return _LANES(left, right, then, otherwise), choose


@intrinsic  # type: ignore[untyped-decorator]
def any_less(typing: Any, left: Any, right: Any) -> Any:
    def join(builder: Any, parts: list[Any]) -> Any:
        bits = builder.bitcast(reduce(builder.or_, parts), ir.IntType(_WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, right), _on_lanes(lambda builder, a, b: builder.fcmp_ordered("<", a, b), join)


for _operator, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    type_callable(_operator)(lambda context: lambda left, right: _LANES if _LANES in (left, right) else None)
    for _kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(_operator, *_kinds)(_on_lanes(getattr(ir.IRBuilder, _instruction)))
