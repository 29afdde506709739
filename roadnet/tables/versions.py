"""Telling whether a table has changed, be it a file, a member of an archive or a folder of parts."""

import hashlib
from pathlib import Path

from roadnet.support.files import version_of
from roadnet.tables.parquet import parts_of
from roadnet.tables.sources import on_disk, opened, require_file


def table_version(path: Path) -> tuple[object, ...]:
    """Quick, and changes whenever the content does."""
    if not path.is_dir() and on_disk(path) == path:
        require_file(path)
    return tuple((part, version_of(part)) for part in (parts_of(path) if path.is_dir() else [on_disk(path)]))


def table_digest(path: Path, prefix: bytes = b"") -> str:
    """The SHA-256 of the prefix and a file's content, or of the names and contents of a folder's parts."""
    digest = hashlib.sha256(prefix)
    for part in parts_of(path) if path.is_dir() or not path.exists() else [path]:
        if part != path:
            digest.update(part.relative_to(path).as_posix().encode(errors="replace") + b"\0")
        with opened(part) as file:
            while block := file.read(1 << 22):
                digest.update(block)
    return digest.hexdigest()
