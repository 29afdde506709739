"""Decoding a file, whichever program saved it."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from roadnet import limits
from roadnet.errors import InputError
from roadnet.tables.foreign import refuse_foreign
from roadnet.tables.sources import find_file, near_names, read_bytes, require_file

__all__ = ["Text", "decode", "find_file", "near_names", "read_text", "require_file"]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has accents here and there inside words. Other scripts give runs of high bytes, or rare ones.
_NOT_WESTERN = re.compile("[\udc80-\udcff]{3}|(?<![A-Za-z])[\udc80-\udcff]{2}(?![A-Za-z])|[\udc81-\udc83\udc8d-\udc90]")
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


class Text(NamedTuple):
    content: str
    """Every line ends in a bare line feed."""
    doubtful: bool
    """The file is in some code page that cannot be told, so only its ASCII characters are sure."""


def read_text(path: Path, encoding: str | None = None, limit: limits.Limit = limits.FILE_BYTES) -> Text:
    return decode(read_bytes(path, limit), path, encoding)


def decode(raw: bytes, path: Path, encoding: str | None = None) -> Text:
    """A byte-order mark decides, then `encoding`, then UTF-8, then Windows' Western code page."""
    refuse_foreign(path, raw[:4096])
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding) or _unmarked_utf16(raw)
    if not raw.isascii():
        # One rare letter widens every letter of the text, and mending line ends copies it.
        limits.require_memory(len(raw) * (8 if b"\xf0" in raw else 4), path)
    doubtful = False
    try:
        content = raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding not in (None, "utf-8"):
            raise InputError(f"{path}: is cut off, or is not {encoding} text ({error}).") from None
        content = raw.decode(errors="surrogateescape")
        doubtful = _NOT_WESTERN.search(content) is not None
        content = content.translate(_CP1252)
    if "\r" in content:
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Joined files keep their marks, fixed-width exports pad with NUL, and DOS ended files with Ctrl-Z.
    for padding in "\ufeff\0\x1a":
        content = content.replace(padding, "")
    if not content or content.isspace():
        raise InputError(f"{path}: the file is empty.")
    if "```" in content[:200]:
        content = re.sub(r"(?m)^```\w* *$", "", content)
    return Text(content, doubtful)


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[0:200:2], raw[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and not odd.count(0) else None
