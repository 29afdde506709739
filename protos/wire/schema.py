"""Pairs each dataclass that crosses the wire with its protobuf message.

`protos/NAME.py` goes with `protos/NAME.proto` for every NAME that ends in "messages". A dataclass and its message
have the same name and the same fields.
"""

import importlib
import pkgutil
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.message import Message

from protos import generated
from protos.messages import Reply, Request, Summand
from roadnet.support.arrays import Flags, Floats, Indices, Ints, Words

PACKAGE = "fleetshift.v1"
ELEMENTS: dict[Any, np.dtype[Any]] = {
    Floats: np.dtype(np.float64),
    Ints: np.dtype(np.int64),
    Indices: np.dtype(np.int32),
    Words: np.dtype(np.uint64),
    Flags: np.dtype(np.bool_),
}


@cache
def message_types() -> dict[str, type]:
    """Every request and reply, by the full name of its protobuf message."""
    found: dict[str, type] = {}
    for stub in pkgutil.iter_modules(generated.__path__):
        if stub.name.endswith("messages_pb2"):
            importlib.import_module(f"protos.generated.{stub.name}")
            module = importlib.import_module(f"protos.{stub.name.removesuffix('_pb2')}")
            for kind in vars(module).values():
                if is_dataclass(kind) and isinstance(kind, type) and issubclass(kind, Request | Reply):
                    found[f"{PACKAGE}.{kind.__name__}"] = kind
    return {name: kind for name, kind in found.items() if kind not in (Request, Reply, Summand)}


@cache
def wire_type(kind: type) -> type[Message]:
    message_types()
    try:
        descriptor = descriptor_pool.Default().FindMessageTypeByName(f"{PACKAGE}.{kind.__name__}")
    except KeyError:
        raise TypeError(f"{kind.__name__} is in no .proto file. Add it, and run scripts/stubs.py.") from None
    return message_factory.GetMessageClass(descriptor)


@cache
def annotations(kind: type) -> dict[str, Any]:
    """Each field's type. That of an optional field is given without its `| None`."""
    hints = get_type_hints(kind)
    return {f.name: get_args(hints[f.name])[0] if f.default is None else hints[f.name] for f in fields(kind)}


@cache
def optional_fields(kind: type) -> frozenset[str]:
    """Those that may be absent. A later version of the protocol added them, and an older agent does not see them."""
    return frozenset(field.name for field in fields(kind) if field.default is None)


def repeated(annotation: Any) -> Any:
    """X for `tuple[X, ...]`, otherwise None."""
    return get_args(annotation)[0] if get_origin(annotation) is tuple else None
