"""Several numbers that a kernel handles as one value, in the processor's vector registers.

numba leaves so short a loop unvectorised. All here works only inside kernels. Lanes take +, − and ×, also with a single
number, which then stands in every lane. Tables are C-ordered, positions are flat, and nothing checks their bounds.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES, QUAD = 12, 4
"""`LANES` are as many as the slots of a usual window."""
Lanes = Any
Width = tuple[int, ...]
"""An item for each lane. A tuple's length is part of its type, so a kernel is compiled for each width."""
WIDE, NARROW = (0,) * LANES, (0,) * QUAD

_PAIR, _QUAD = (ir.VectorType(ir.DoubleType(), count) for count in (2, QUAD))
_WHOLES = ir.VectorType(cgutils.int32_t, QUAD)


class _LanesType(types.Type):
    """LLVM would take a vector of 12 apart at every branch, so lanes are a row of vectors of 4."""

    def __init__(self, quads: int) -> None:
        super().__init__(f"Lanes{quads}")
        self.quads = quads


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(_QUAD, kind.quads)))


def _kind_of(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _shuffled(builder: Any, first: Any, second: Any, *picks: int) -> Any:
    return builder.shuffle_vector(first, second, _WHOLES(list(picks)))


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, QUAD)(None), number, cgutils.int32_t(0))
    return _shuffled(builder, first, first, 0, 0, 0, 0)


def _quads(context: Any, builder: Any, value: Any, kind: Any, count: int) -> list[Any]:
    if isinstance(kind, _LanesType):
        return [builder.extract_value(value, quad) for quad in range(count)]
    return [_repeated(builder, context.cast(builder, value, kind, types.float64))] * count


def _on_lanes(compute: Callable[..., Any], join: Callable[..., Any] = cgutils.pack_array) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count = _kind_of(*signature.args).quads
        quads = (_quads(context, builder, *own, count) for own in zip(values, signature.args, strict=True))
        return join(builder, [compute(builder, *own) for own in zip(*quads, strict=True)])

    return build


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """In the table that is the first argument, at the position that is the second."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.intp)])


def _addresses(builder: Any, first: Any, vector: Any, count: int) -> list[Any]:
    return [builder.gep(builder.bitcast(first, vector.as_pointer()), [cgutils.int32_t(quad)]) for quad in range(count)]


def _less(builder: Any, left: Any, right: Any) -> Any:
    return builder.fcmp_ordered("<", left, right)


@intrinsic  # type: ignore[untyped-decorator]
def load(typing: Any, table: Any, position: Any, width: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(builder, _address(context, builder, signature, values), _QUAD, len(width) // QUAD)
        return cgutils.pack_array(builder, [builder.load(address, align=8) for address in addresses])

    return _LanesType(len(width) // QUAD)(table, position, width), build


@intrinsic  # type: ignore[untyped-decorator]
def load_ahead(typing: Any, table: Any, position: Any, steps: Any) -> Any:
    """As `load`, but each lane lies its own whole number of `steps` further on. Also gives the entries after those."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, here, after = _address(context, builder, signature, values), [], []
        for quad in range(steps.quads):
            wholes, pairs = builder.fptosi(builder.extract_value(values[2], quad), _WHOLES), []
            for lane in range(QUAD):
                step = builder.zext(builder.extract_element(wholes, cgutils.int32_t(lane)), cgutils.intp_t)
                address = builder.gep(builder.gep(first, [step]), [cgutils.int32_t(quad * QUAD + lane)])
                pairs.append(builder.load(builder.bitcast(address, _PAIR.as_pointer()), align=8))
            even, odd = (_shuffled(builder, pairs[lane], pairs[lane + 2], 0, 1, 2, 3) for lane in (0, 1))
            here.append(_shuffled(builder, even, odd, 0, 4, 2, 6))
            after.append(_shuffled(builder, even, odd, 1, 5, 3, 7))
        return cgutils.pack_array(builder, [cgutils.pack_array(builder, quads) for quads in (here, after)])

    return types.containers.UniTuple(steps, 2)(table, position, steps), build


@intrinsic  # type: ignore[untyped-decorator]
def store(typing: Any, table: Any, position: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _addresses(builder, _address(context, builder, signature, values), _QUAD, lanes.quads)
        for quad, address in enumerate(addresses):
            builder.store(builder.extract_value(values[2], quad), address, align=8)

    return types.void(table, position, lanes), build


@intrinsic  # type: ignore[untyped-decorator]
def mark_if_less(typing: Any, table: Any, position: Any, left: Any, right: Any, mark: Any) -> Any:
    """Write `mark` into an int32 table, in the lanes where `left` is less."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        flags = _on_lanes(_less, lambda builder, quads: quads)(context, builder, types.void(left, right), values[2:4])
        addresses = _addresses(builder, _address(context, builder, signature, values), _WHOLES, len(flags))
        marks = _repeated(builder, context.cast(builder, values[4], mark, types.int32))
        for own, address in zip(flags, addresses, strict=True):
            # A choice between the two would become a masked store, which is slow on AMD's processors.
            old = builder.load(address, align=4)
            flips = builder.and_(builder.xor(old, marks), builder.sext(own, _WHOLES))
            builder.store(builder.xor(old, flips), address, align=4)

    return types.void(table, position, left, right, mark), build


@intrinsic  # type: ignore[untyped-decorator]
def rounded_down(typing: Any, lanes: Any) -> Any:
    def floor(builder: Any, quad: Any) -> Any:
        shape = ir.FunctionType(_QUAD, [_QUAD])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.floor.v{QUAD}f64"), [quad])

    return lanes(lanes), _on_lanes(floor)


@intrinsic  # type: ignore[untyped-decorator]
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane."""
    choose = _on_lanes(lambda builder, a, b, c, d: builder.select(_less(builder, a, b), c, d))
    return _kind_of(left, right, then, otherwise)(left, right, then, otherwise), choose


@intrinsic  # type: ignore[untyped-decorator]
def any_less(typing: Any, left: Any, right: Any) -> Any:
    def join(builder: Any, quads: list[Any]) -> Any:
        bits = builder.bitcast(reduce(builder.or_, quads), ir.IntType(QUAD))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, right), _on_lanes(_less, join)


for _operator, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    type_callable(_operator)(lambda context: lambda left, right: _kind_of(left, right))
    for _kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(_operator, *_kinds)(_on_lanes(getattr(ir.IRBuilder, _instruction)))
