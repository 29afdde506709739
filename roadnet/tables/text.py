"""Finding a file and decoding it, whichever program saved it."""

import codecs
import gzip
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from roadnet import limits
from roadnet.errors import InputError
from roadnet.tables.wording import listed, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "a workbook or a zip archive. Save the sheet as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "a workbook. Save the sheet as CSV"),
    (b"\x89HDF", "an HDF5 or OMX file, and text is needed here"),
    (b"%PDF", "a PDF, and text is needed here"),
    (b"version https://git-lfs", "a Git LFS pointer. Fetch the data with `git lfs pull`"),
)
# Western text has accents here and there inside words. Other scripts give runs of high bytes, or rare ones.
_NOT_WESTERN = re.compile("[\udc80-\udcff]{3}|(?<![A-Za-z])[\udc80-\udcff]{2}(?![A-Za-z])|[\udc81-\udc83\udc8d-\udc90]")
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


class Text(NamedTuple):
    content: str
    """Every line ends in a bare line feed."""
    doubtful: bool
    """The file is in some code page that cannot be told, so only its ASCII characters are sure."""


def require_file(path: Path, limit: limits.Limit = limits.FILE_BYTES) -> bytes:
    """The file's first bytes, which tell its kind."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, and a file is needed.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a regular file.")
        limit.check(path.stat().st_size, path)
        with path.open("rb") as file:
            return file.read(8)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.{near_names(path)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def near_names(path: Path) -> str:
    try:
        return suggestion(path.name, [other.name for other in path.parent.iterdir()])
    except OSError:
        return ""


def find_file(folder: Path, pattern: str) -> Path | None:
    """The one file whose name matches, in any letter case, plain or gzipped."""
    try:
        names = sorted(path.name for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except FileNotFoundError:
        raise InputError(f"{folder}: no such folder.{near_names(folder)}") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be read as a folder ({error.strerror}).") from None
    found = [name for name in names if re.fullmatch(rf"({pattern})(\.gz)?", name, re.IGNORECASE)]
    if len(found) > 1:
        raise InputError(f"{folder}: cannot choose between {listed(found)}. Keep only one in the folder.")
    return folder / found[0] if found else None


def read_text(path: Path, encoding: str | None = None, limit: limits.Limit = limits.FILE_BYTES) -> Text:
    """A byte-order mark decides, then `encoding`, then UTF-8, then Windows' Western code page."""
    raw = _unzip(path, limit) if require_file(path, limit).startswith(b"\x1f\x8b") else path.read_bytes()
    for magic, kind in _NOT_TEXT:
        if raw.startswith(magic):
            raise InputError(f"{path}: this is {kind}.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding) or _unmarked_utf16(raw)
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


def _unzip(path: Path, limit: limits.Limit) -> bytes:
    try:
        with gzip.open(path) as file:
            # Measure first: a small archive can hold more than fits in memory.
            size = 0
            while block := file.read(1 << 22):
                size += len(block)
                limit.check(size, f"{path}, unpacked")
            file.seek(0)
            return file.read()
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: the archive is damaged or cut off.") from None
