"""Writing files so that they appear whole or not at all, and what differs about files on Windows."""

import hashlib
import logging
import os
import secrets
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from roadnet.support.held_files import FileHeld, held, patiently, unsaved

log = logging.getLogger("fleetshift")

WINDOWS = sys.platform == "win32"
PRIVATE = 0o600
_SYSTEM_AND_ADMINISTRATORS = ("S-1-5-18", "S-1-5-32-544")


def write_atomically(
    path: Path,
    content: bytes | str | Iterator[bytes],
    mode: int = 0o666,
    *,
    keep_draft: bool = False,
    durable: bool = True,
) -> None:
    """Replace `path` in one step, and if `durable` make that survive a power cut.

    Raises `FileHeld` if that is not allowed. With `keep_draft`, the content is then in `unsaved(path)`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    with naming(path):
        create(draft, content.encode() if isinstance(content, str) else content, mode, durable)
    try:
        _put_in_place(draft, path, keep_draft)
    finally:
        draft.unlink(missing_ok=True)
    if durable and not WINDOWS:
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """The error of a full disk names no file by itself."""
    try:
        yield
    except OSError as error:
        if error.errno is not None:
            error.filename = str(path)
        raise


def create(path: Path, content: bytes | Iterator[bytes], mode: int = 0o666, durable: bool = True) -> None:
    """Write a file that is not there yet. A `PRIVATE` one is private from its first byte."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    try:
        with open(descriptor, "wb") as file:
            if WINDOWS and mode == PRIVATE:
                _restrict_to_user(path)
            file.writelines(content if isinstance(content, Iterator) else [content])
            if durable:
                file.flush()
                os.fsync(file.fileno())
    except BaseException:
        path.unlink()  # Only now that it is closed does Windows allow this.
        raise


def take_lock(path: Path) -> BaseFileLock | None:
    """A lock that ends with its process, however that ends. None if another holds it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return None
    return lock


def version_of(path: Path) -> tuple[object, ...]:
    """Changes whenever the content does, even if the size and the time of modification stay."""
    status = path.stat()
    version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    if not WINDOWS:
        return version
    with path.open("rb") as file:  # There, st_ctime is the time of creation.
        return (*version, hashlib.file_digest(file, "sha256").digest())


def _put_in_place(draft: Path, path: Path, keep_draft: bool) -> None:
    try:
        patiently(lambda: os.replace(draft, path))
    except PermissionError:
        if not _same_content(draft, path):  # A restart writes its files again.
            raise FileHeld(held(path) + (_keep(draft, unsaved(path)) if keep_draft else "")) from None
    if keep_draft:
        with suppress(OSError):
            unsaved(path).unlink(missing_ok=True)


def _same_content(draft: Path, path: Path) -> bool:
    try:
        return draft.read_bytes() == path.read_bytes()
    except OSError:
        return False


def _keep(draft: Path, place: Path) -> str:
    try:
        os.replace(draft, place)
    except PermissionError:
        os.replace(draft, place := place.with_stem(f"{place.stem}-{secrets.token_hex(2)}"))
    return f" It is out of date. The new content is in {place}."


def _restrict_to_user(path: Path) -> None:
    """Windows ignores a file's mode, and lets in whoever may read its folder."""

    def run(program: str, *words: str | Path) -> str:
        command = [Path(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", program), *words]
        return subprocess.run(command, check=True, capture_output=True).stdout.decode(errors="replace")

    try:
        user = run("whoami.exe", "/user", "/fo", "csv", "/nh").rpartition(",")[2].strip('"\r\n')
        grants = (f"*{identifier}:F" for identifier in (user, *_SYSTEM_AND_ADMINISTRATORS))
        run("icacls.exe", path.absolute(), "/inheritance:r", "/grant:r", *grants)
    except (OSError, subprocess.CalledProcessError):
        log.warning(
            "%s: its keys cannot be made private. Keep others out of this folder, or use one on NTFS.", path.parent
        )
