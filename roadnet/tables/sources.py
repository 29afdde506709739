"""Finding a file and getting at its bytes. A zip archive counts as a folder: `city.zip/link.csv` is a path."""

import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import Enum
from functools import lru_cache
from pathlib import Path
from typing import IO, cast

from roadnet import limits
from roadnet.errors import InputError
from roadnet.tables.foreign import refuse_foreign
from roadnet.tables.wording import listed, printable, suggestion

_ZIP, _GZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_EMPTY_ZIP = b"PK\x05\x06"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_STANDS_FOR_CSV = r"(?i)(\.csv)?\.(xls[xmb]?|ods|zip)$"
_TABLE = r"(?i).*\.(csv|tsv|txt|parquet|xls[xmb]?|ods|json)(\.gz)?"
PAPERS = r"(?i)read_?me|licen[cs]e|meta_?data|dictionary"
"""The names of files that come with a table."""
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError)


class Kind(Enum):
    TEXT, PARQUET, WORKBOOK, ARCHIVE = range(4)


def on_disk(path: Path) -> Path:
    """The archive that the path leads into, or else the path itself."""
    try:
        if os.path.isdir(os.path.dirname(path)):
            return path
        nearest = next(filter(Path.exists, path.parents), None)
        return nearest if nearest and nearest.is_file() and zipfile.is_zipfile(nearest) else path
    except OSError:
        return path


def is_folder(path: Path) -> bool:
    """A folder, a zip archive, or a folder in one."""
    if (archive := on_disk(path)) != path:
        return bool(_members(archive, path))
    return path.is_dir() or (path.is_file() and kind_of(path) is Kind.ARCHIVE)


def names_in(folder: Path) -> list[str]:
    """Sorted, without hidden files. In an archive they are all the files below, such as `city/link.csv`."""
    try:
        if not os.path.isdir(folder) and (archive := on_disk(folder / "any")) != folder / "any":
            return _members(archive, folder)
        return sorted(name for name in os.listdir(folder) if not name.startswith((".", "~$")))
    except FileNotFoundError:
        raise InputError(f"{folder}: no such folder.{near_names(folder)}") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be read as a folder ({error.strerror}).") from None


def near_names(path: Path) -> str:
    try:
        return suggestion(path.name, names_in(path.parent)) if path.parent.exists() else ""
    except (InputError, OSError):
        return ""


def find_file(folder: Path, pattern: str) -> Path | None:
    """The one file in a folder or zip archive whose name matches, in any letter case, plain or gzipped.

    If there is none, a workbook or a zip archive stands in for a CSV file of its name.
    """
    found = _matching(tuple(names_in(folder)), pattern)
    if len(found) > 1:
        advice = "Keep only one in the folder." if folder.is_dir() else "Add the folder to the archive's path."
        raise InputError(f"{folder}: cannot choose between {listed(found)}. {advice}")
    return folder / found[0] if found else None


@lru_cache(maxsize=256)
def _matching(names: tuple[str, ...], pattern: str) -> tuple[str, ...]:
    """Reading one network asks the same of its folder dozens of times."""
    matches = re.compile(rf"({pattern})(\.gz)?", re.IGNORECASE).fullmatch
    lasts = {name: name.rpartition("/")[2] for name in names}
    found = tuple(name for name, last in lasts.items() if matches(last))
    return found or tuple(name for name, last in lasts.items() if matches(re.sub(_STANDS_FOR_CSV, ".csv", last)))


def require_file(path: Path, limit: limits.Limit = limits.FILE_BYTES) -> bytes:
    """The file's first bytes, which tell its kind."""
    with opened(path, limit) as file:
        return file.read(8)


def kind_of(path: Path) -> Kind:
    if path.is_dir() or (not path.exists() and is_folder(path)):
        return Kind.PARQUET
    start = require_file(path)
    if start.startswith((_ZIP, _EMPTY_ZIP)):
        with opened(path) as file, unpacking(path), zipfile.ZipFile(file) as archive:
            return Kind.WORKBOOK if _WORKBOOK_PARTS.intersection(archive.namelist()) else Kind.ARCHIVE
    return {b"PAR1": Kind.PARQUET, _OLD_WORKBOOK: Kind.WORKBOOK}.get(start[:4], Kind.TEXT)


def last_line_is_open(path: Path) -> bool:
    """Whether this is plain text of several lines, whose last one has no end."""
    try:
        with path.open("rb") as file:
            start = file.read(1 << 16)
            file.seek(max(0, file.seek(0, 2) - 2))
            packed = start.startswith((_ZIP, _GZIP, _OLD_WORKBOOK, b"PAR1"))
            return not packed and b"\n" in start and file.read().rstrip(b"\0")[-1:] not in b"\r\n"
    except OSError:
        return False


def only_table(path: Path) -> Path:
    """The path itself, or the one table in the archive that it names, unless that holds a table's Parquet parts."""
    if kind_of(path) is not Kind.ARCHIVE:
        return path
    if not path.exists():
        raise InputError(f"{path}: this is an archive within an archive. Unpack the outer one.")
    names = names_in(path)
    tables = [name for name in names if re.fullmatch(_TABLE, name) and not re.search(PAPERS, name)]
    if len(tables) > 1 and all(re.search(r"(^|/)(part|data)[-_.]?\d[^/]*\.parquet$", name) for name in tables):
        return path
    for name in () if tables else names:
        refuse_foreign(path / name, b"")
    if len(tables := tables or names) != 1:
        advice = f' Name one, as in "{path.name}/{printable(tables[0])}".' if tables else ""
        raise InputError(f"{path}: the archive holds {listed(tables) or 'nothing'}, and one table is needed.{advice}")
    return path / tables[0]


@contextmanager
def opened(path: Path, limit: limits.Limit = limits.FILE_BYTES) -> Iterator[IO[bytes]]:
    """A file, or a member of an archive."""
    if (archive := on_disk(path)) != path:
        with unpacking(archive), zipfile.ZipFile(archive) as zipped:
            members = {_portable(member.filename): member for member in zipped.infolist()}
            if (member := members.get(path.relative_to(archive).as_posix())) is None:
                raise InputError(f"{path}: no such file. The archive holds {listed(names_in(archive))}.")
            limit.check(member.file_size, f"{path}, unpacked")
            with zipped.open(member) as file:
                yield file
        return
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, and a file is needed.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a regular file.")
        limit.check(path.stat().st_size, path)
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.{near_names(path)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


@contextmanager
def unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        raise InputError(f"{path}: the archive is damaged or cut off.") from None
    except RuntimeError:
        raise InputError(f"{path}: the archive has a password or a rare compression. Unpack it first.") from None


def read_bytes(path: Path, limit: limits.Limit = limits.FILE_BYTES) -> bytes:
    """The file's content, unpacked."""
    with ExitStack() as stack:
        packed = require_file(path, limit).startswith(_GZIP)
        file = stack.enter_context(opened(path, limit))
        if packed:
            stack.enter_context(unpacking(path))
            file = cast(IO[bytes], stack.enter_context(gzip.open(file)))
        # Measure first: a small archive can hold more than fits in memory.
        size = lines = 0
        while block := file.read(1 << 22):
            size, lines = size + len(block), lines + (block.count(b"\n") or block.count(b"\r"))
            limit.check(size, f"{path}, unpacked")
            if lines > limits.ROWS.most + 1:
                raise InputError(f"{path}: has more than the limit of {limits.ROWS.most:,} rows.")
        limits.require_memory(3 * size, path)
        file.seek(0)
        return file.read(size)


def _members(archive: Path, folder: Path) -> list[str]:
    with unpacking(archive), zipfile.ZipFile(archive) as zipped:
        names = [_portable(member.filename) for member in zipped.infolist() if not member.is_dir()]
    prefix = "" if folder == archive else f"{folder.relative_to(archive).as_posix()}/"
    below = (name.removeprefix(prefix) for name in names if name.startswith(prefix))
    return sorted(name for name in below if not re.search(r"(^|/)(\.|~\$|__MACOSX/)", name))


def _portable(name: str) -> str:
    return name.replace("\\", "/").removeprefix("./").lstrip("/")
