"""A digest of a message's content, the same on every runtime."""

import dataclasses
import hashlib
from collections.abc import Iterator

import numpy as np


def digest_and_size(*values: object) -> tuple[bytes, int]:
    """SHA-256 of messages, arrays and scalars, and the bytes of content that it covers."""
    hashed, size = hashlib.sha256(), 0
    for label, content in _leaves(values):
        hashed.update(f"{label} {len(content)}:".encode())
        hashed.update(content)
        size += len(content)
    return hashed.digest(), size


def digest(*values: object) -> bytes:
    return digest_and_size(*values)[0]


def _leaves(value: object) -> Iterator[tuple[str, bytes]]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype.str}{value.shape}", value.tobytes()
    elif isinstance(value, int | float | np.number | np.bool_):
        # One form for all numbers: a budget of 100 arrives over the network as 100.0, and -0.0 may arrive as 0.0.
        yield "number", np.array(float(value) + 0.0, "<f8").tobytes()
    elif isinstance(value, bytes):
        yield "bytes", value
    elif isinstance(value, str):
        yield "text", value.encode()
    elif isinstance(value, tuple):
        yield f"tuple of {len(value)}", b""
        for item in value:
            yield from _leaves(item)
    elif dataclasses.is_dataclass(value):
        yield type(value).__name__, b""
        for field in dataclasses.fields(value):
            if (content := getattr(value, field.name)) is not None:  # So a later release's fields change no digest.
                yield from _leaves(content)
    else:
        raise TypeError(f"no digest is defined for {type(value).__name__}")
