"""Files that another program holds open. Windows will not replace those, and a spreadsheet holds what it shows."""

import glob
import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from roadnet.errors import InputError

Result = TypeVar("Result")

PATIENCE_SECONDS = 5.0
"""Outlasts a virus scanner or an indexer. It does not wait for a person."""


class FileHeld(PermissionError):
    """A file could not be replaced. The message says where the new content is, if it was kept."""


def held(path: Path) -> str:
    return f"{path} is open in another program, or may not be replaced."


def patiently(action: Callable[[], Result]) -> Result:
    latest = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < latest:
        with suppress(PermissionError):
            return action()
        time.sleep(0.1)
    return action()


def require_closed(paths: Iterable[Path]) -> None:
    """For the start of a command, before any work is done that could be lost."""
    for path in paths:
        try:
            # Renaming a file to itself changes nothing, and fails on Windows where replacing it would.
            patiently(partial(os.rename, path, path))
        except PermissionError:
            raise InputError(f"{held(path)} Close it, and repeat the command.") from None
        except OSError:
            pass  # It is not there, or the writing itself will say what is wrong.


def unsaved(path: Path) -> Path:
    """Where a new file waits whose place is held."""
    return path.with_suffix(f".unsaved{path.suffix}")


def newest_unsaved(path: Path) -> Path | None:
    """Where `unsaved(path)` was held too, a draft has that name with a tag."""
    first = unsaved(path)
    drafts = path.parent.glob(f"{glob.escape(first.stem)}*{first.suffix}")
    return max(drafts, key=lambda draft: draft.stat().st_mtime_ns, default=None)


@contextmanager
def only_warning_if_held(log: logging.Logger) -> Iterator[None]:
    """For a run in which others' plans and pay must not hang on one open spreadsheet."""
    try:
        yield
    except FileHeld as error:
        log.warning("%s", error)
