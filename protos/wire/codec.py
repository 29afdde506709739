"""Messages as bytes: a `google.protobuf.Any` around the protobuf message of the same name.

Equal messages give equal bytes. Decoding trusts nothing, and raises `ProtocolError`.
"""

import math
from dataclasses import is_dataclass
from typing import Any, cast

import numpy as np
from google.protobuf import any_pb2
from google.protobuf.message import DecodeError, Message
from google.protobuf.wrappers_pb2 import UInt64Value
from numpy.typing import NDArray

from protos.generated import arrays_pb2
from protos.messages import Begin, Reply, Request
from protos.transport import ProtocolError
from protos.wire.schema import ELEMENTS, annotations, message_types, optional_fields, repeated, wire_type
from protos.wire.validation import check_structure

MAX_MESSAGE_BYTES = 512 * 2**20
MAX_TEXT_LENGTH = 2**14
"""For one string or one field of bytes."""


def encode(message: Request | Reply) -> bytes:
    kind: type = type(message)
    wire, envelope = wire_type(kind)(), any_pb2.Any()
    if isinstance(message, Begin):  # A region's model is too large for the copies that the library would make.
        envelope.Pack(wire, type_url_prefix="/")
        return b"".join([envelope.SerializeToString(), *_framed(any_pb2.Any.VALUE_FIELD_NUMBER, _pieces(message))])
    _fill(wire, message)
    envelope.Pack(wire, type_url_prefix="/", deterministic=True)
    return envelope.SerializeToString()


def decode_request(data: bytes) -> Request:
    return cast(Request, _decode(data, Request))


def decode_reply(data: bytes) -> Reply:
    return cast(Reply, _decode(data, Reply))


def _pieces(value: Any) -> list[bytes | memoryview]:
    """The library's bytes for a message, with its arrays left where they are."""
    kind: type = type(value)
    pieces: list[bytes | memoryview] = []
    fields: Any = wire_type(kind).DESCRIPTOR.fields
    for field in sorted(fields, key=lambda field: field.number):
        content, annotation = getattr(value, field.name), annotations(kind)[field.name]
        if content is not None and annotation in ELEMENTS:
            stored = np.ascontiguousarray(_as_stored(content, ELEMENTS[annotation])).reshape(-1).view(np.uint8)
            data = _framed(arrays_pb2.Array.DATA_FIELD_NUMBER, [stored.data]) if len(stored) else []
            pieces += _framed(field.number, [arrays_pb2.Array(shape=content.shape).SerializeToString(), *data])
        elif content is not None and is_dataclass(annotation):
            pieces += _framed(field.number, _pieces(content))
        else:
            _fill(wire := wire_type(kind)(), value, only=field.name)
            pieces.append(wire.SerializeToString(deterministic=True))
    return pieces


def _framed(number: int, pieces: list[bytes | memoryview]) -> list[bytes | memoryview]:
    """As the field of this number. Its key and its length are varints, which a wrapper writes after its own key."""
    key, length = (UInt64Value(value=n).SerializeToString()[1:] for n in (number << 3 | 2, sum(map(len, pieces))))
    return [key, length or b"\0", *pieces]


def _fill(wire: Message, value: Any, only: str | None = None) -> None:
    wire.SetInParent()
    kind: type = type(value)
    for name, annotation in annotations(kind).items():
        content, item = getattr(value, name), repeated(annotation)
        if (content is None and name in optional_fields(kind)) or only not in (None, name):
            continue
        if annotation in ELEMENTS:
            _fill_array(getattr(wire, name), content, ELEMENTS[annotation])
        elif is_dataclass(annotation):
            _fill(getattr(wire, name), content)
        elif is_dataclass(item):
            for part in content:
                _fill(getattr(wire, name).add(), part)
        elif item is not None:
            getattr(wire, name).extend(content)
        else:
            setattr(wire, name, annotation(content))


def _fill_array(wire: arrays_pb2.Array, array: NDArray[Any], element: np.dtype[Any]) -> None:
    wire.shape.extend(array.shape)
    wire.data = _as_stored(array, element).tobytes()


def _as_stored(array: NDArray[Any], element: np.dtype[Any]) -> NDArray[Any]:
    stored = array.astype(element.newbyteorder("<"), copy=False)
    if array.dtype != element and not np.array_equal(stored, array):
        raise TypeError(f"an array of {array.dtype} does not fit a field of {element}")
    return stored


def _decode(data: bytes, expected: type) -> Any:
    if len(data) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"a message of {len(data):,} bytes is over the limit of {MAX_MESSAGE_BYTES:,}")
    try:
        envelope = any_pb2.Any.FromString(data)
        kind: Any = message_types().get(envelope.TypeName())
        if kind is None or not issubclass(kind, expected):
            raise ProtocolError(f"{envelope.TypeName()[:60]!r} is not a known {expected.__name__.lower()}")
        return _read(wire_type(kind).FromString(envelope.value), kind)
    except DecodeError:
        raise ProtocolError("the bytes are not a protobuf message") from None


def _read(wire: Message, kind: type) -> Any:
    values: dict[str, Any] = {}
    for name, annotation in annotations(kind).items():
        content, item, where = getattr(wire, name), repeated(annotation), f"{kind.__name__}.{name}"
        if name in optional_fields(kind) and not wire.HasField(name):
            continue
        if annotation in ELEMENTS:
            options = wire.DESCRIPTOR.fields_by_name[name].GetOptions().Extensions
            values[name] = _read_array(content, ELEMENTS[annotation], options, where)
        elif item is not None:
            values[name] = tuple(_read_one(part, item, where) for part in content)
        else:
            values[name] = _read_one(content, annotation, where)
    value = kind(**values)
    check_structure(value)
    return value


def _read_one(content: Any, annotation: type, where: str) -> Any:
    if annotation is str or annotation is bytes:
        if len(content) > MAX_TEXT_LENGTH:
            raise ProtocolError(f"{where} has length {len(content):,}, over the limit of {MAX_TEXT_LENGTH:,}")
    elif annotation is float:
        if not math.isfinite(content):
            raise ProtocolError(f"{where} is not finite")
    elif is_dataclass(annotation):
        return _read(content, annotation)
    return content


def _read_array(wire: arrays_pb2.Array, element: np.dtype[Any], options: Any, where: str) -> NDArray[Any]:
    dimensions = 2 if options[arrays_pb2.matrix] else 1
    if len(wire.shape) != dimensions:
        raise ProtocolError(f"{where} has {len(wire.shape)} dimensions in place of {dimensions}")
    shape, data = tuple(wire.shape), wire.data
    # An empty matrix can claim any length for its other side.
    if math.prod(shape) * element.itemsize != len(data) or max(shape) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"{where} has {len(data):,} bytes, which do not fill the shape {shape}")
    # The copy is writable, as kernels expect, and makes every flag 0 or 1.
    stored = np.uint8 if element.kind == "b" else element.newbyteorder("<")
    array = np.frombuffer(data, stored).reshape(shape).astype(element)
    if element.kind == "f":
        known = array[~np.isnan(array)] if options[arrays_pb2.allows_nan] else array
        if not np.isfinite(known).all():
            raise ProtocolError(f"{where} is not finite")
    return array
