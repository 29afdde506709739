"""Named arrays as bytes, with a version and without pickle."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from roadnet.errors import InputError

FORMAT_VERSION = 1


def pack(**arrays: Any) -> bytes:
    content = io.BytesIO()
    np.savez(content, format_version=FORMAT_VERSION, **arrays)
    return content.getvalue()


def unpack(
    content: bytes, source: object, *names: str, advice: str = "Restore it, or delete it to go on without it."
) -> dict[str, NDArray[Any]]:
    """The named arrays, or all."""
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            version = int(archive["format_version"])
            if version == FORMAT_VERSION:
                return {name: archive[name] for name in names or archive.files if name != "format_version"}
    except Exception:  # damage surfaces as any of a dozen errors of zipfile and numpy
        raise InputError(f"{source}: this file is damaged. {advice}") from None
    raise InputError(f"{source}: its format is version {version}, and this release reads {FORMAT_VERSION}.")
