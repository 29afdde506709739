"""For a kernel that spends its time waiting for memory. Neither helper changes a result."""

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable
from numpy.typing import DTypeLike, NDArray

LINE_BYTES = 64


def aligned_zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """They start on a cache line, so no record of 32 or 64 bytes lies across two."""
    size = count * np.dtype(dtype).itemsize
    room = np.zeros(size + LINE_BYTES, np.uint8)
    return room[-room.ctypes.data % LINE_BYTES :][:size].view(dtype)


def prefetch(records: Any, position: int) -> None:
    """In a kernel, start to fetch a record that is needed soon. A position outside the array does no harm."""


def _lowered(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    records = context.make_array(signature.args[0])(context, builder, arguments[0])
    position = context.cast(builder, arguments[1], signature.args[1], types.intp)
    address = builder.bitcast(builder.gep(records.data, [position]), cgutils.voidptr_t)
    to_read, into_all_caches, as_data = map(cgutils.int32_t, (0, 3, 1))
    shape = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], shape)
    builder.call(hint, [address, to_read, into_all_caches, as_data])
    return context.get_dummy_value()


type_callable(prefetch)(lambda context: lambda records, position: types.none)
lower_builtin(prefetch, types.Array, types.Integer)(_lowered)
