"""Staging files, so that an output folder holds a whole result or no summary.json at all."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from itertools import count
from pathlib import Path

from coordinator.ledger.database import LEDGER_FILE
from protos.rules.fleet_names import name_problem
from roadnet.errors import InputError
from roadnet.support.held_files import FileHeld, held, patiently, require_closed

SUMMARY = "summary.json"
PUBLIC_FILES = ("links.csv", "report.html", "links.geojson")
STUDY_FILES = ("study.csv", "figure-7-8.csv", "figure-9.csv", "figure-10.csv", "figure-11.csv", "table-1.csv")
FLEET_FILES = ("assignments.csv", "disclosures.jsonl", "routes.geojson", "offer.html", "dispatch.npz", "model.npz")
_OWN_STARTS = {
    "links.csv": b"link_id,from_node,to_node,slot,baseline_volume",
    "links.geojson": b'{"type":"FeatureCollection","format_version":',
}
"""How a result's files start, for the names that a modeller's own files may well have."""


def require_room(out: Path) -> None:
    """Refuse a folder in which a result would replace something other than a result."""
    if (out / LEDGER_FILE).exists():
        raise InputError(f"{out} holds a ledger of windows, whose report this would replace. Choose another folder.")
    for name, start in _OWN_STARTS.items():
        if (out / name).is_file():
            with (out / name).open("rb") as file:
                if file.read(len(start)) != start:
                    raise InputError(
                        f"{out / name} is not as fleetshift writes it, and would be replaced. "
                        "Move it away, or choose another folder."
                    )


def require_result_closed(out: Path, owns_fleets: bool = True) -> None:
    """Before the work begins: refuse an earlier result of which another program holds a file."""
    require_closed(out / file for file in _earlier_result(out, owns_fleets))


def require_latest(out: Path) -> None:
    """Before vouching for the result in `out`: refuse one that a later result could not replace."""
    latest = max(
        (*out.glob(SUMMARY), *out.glob(f"unsaved-*/{SUMMARY}")), key=lambda path: path.stat().st_mtime_ns, default=None
    )
    if latest is not None and latest.parent != out:
        raise FileHeld(f"The result in {out} is out of date, since a file was open. The latest is in {latest.parent}.")


@contextmanager
def staged(out: Path, *, owns_fleets: bool = True, result: bool = True) -> Iterator[Path]:
    """A hidden folder whose content becomes that of `out` if the block succeeds, and is removed if not.

    Files of an earlier result in `out` are replaced, and any others stay. Without `owns_fleets`, so do those in
    `out/fleets`, where agents in other processes may be writing. `result` says that the block writes a summary.json.
    If another program holds a file that would be replaced, `out` stays as it was and gains the folder `unsaved-N`.
    """
    if result:
        require_room(out)
    out = out.resolve()
    home = next(folder for folder in (out, *out.parents) if folder.exists())
    if not home.is_dir():
        raise InputError(f"{home} is a file, so the output cannot go to {out}. Name a folder.")
    draft = home / f".fleetshift-{secrets.token_hex(4)}.part"
    try:
        draft.mkdir()
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}.") from None
    try:
        yield draft
        if not out.exists():
            out.parent.mkdir(parents=True, exist_ok=True)
            with suppress(PermissionError):  # The merge then tells which file is held.
                patiently(partial(draft.rename, out))
                return
        _merge(draft, out, owns_fleets)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def staged_if_asked(out: str | os.PathLike[str] | None) -> AbstractContextManager[Path | None]:
    if out is None:
        return nullcontext()
    require_result_closed(Path(out))
    return staged(Path(out))


def _merge(draft: Path, out: Path, owns_fleets: bool) -> None:
    files = sorted((path.relative_to(draft) for path in draft.rglob("*") if path.is_file()), key=_summary_last)
    for file in files:
        if (out / file).is_dir() or any((out / parent).is_file() for parent in file.parents):
            raise InputError(f"{out / file} cannot be written, since something else is in its place. Move that away.")
    # The summary goes first and returns last, so it never stands beside another result's files.
    earlier = _earlier_result(out, owns_fleets) if Path(SUMMARY) in files else []
    replaced = [file for file in dict.fromkeys([*earlier, *files]) if (out / file).is_file()]
    try:
        _exchange(out, replaced, draft, files)
    except FileHeld as error:
        place = next(path for number in count(1) if not (path := out / f"unsaved-{number}").exists())
        shutil.copytree(draft, place)
        raise FileHeld(f"{error} {out} is as it was, and all the new files are in {place}.") from None
    for folder in {(out / file).parent for file in earlier} - {out}:
        with suppress(OSError):
            folder.rmdir()
            folder.parent.rmdir()


def _exchange(out: Path, old: list[Path], draft: Path, new: list[Path]) -> None:
    """Take the old files out and put the new ones in: all of them, or none."""
    aside = draft.with_suffix(".earlier.part")  # Not in the draft, so that it outlasts a failure to put files back.
    moves = [(out / file, aside / file) for file in old] + [(draft / file, out / file) for file in new]
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))  # Beforehand, since Ctrl-C may strike just as the move returns.
            patiently(partial(os.replace, source, target))
    except BaseException as error:
        for was, now in reversed(begun):
            if not was.exists():
                patiently(partial(os.replace, now, was))
        shutil.rmtree(aside, ignore_errors=True)
        if isinstance(error, PermissionError):
            raise FileHeld(held(source)) from None
        raise
    shutil.rmtree(aside, ignore_errors=True)


def _summary_last(file: Path) -> bool:
    return file.name == SUMMARY


def _earlier_result(out: Path, owns_fleets: bool) -> list[Path]:
    """The files that the result in `out` may have, from its summary on. Empty if it holds no result."""
    try:
        summary = json.loads((out / SUMMARY).read_text(encoding="utf-8"))
        names = [fleet["name"] for fleet in summary.get("fleets", [])]
        folders = [Path("fleets", name) for name in names if owns_fleets and not name_problem(name)]
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return []
    public = map(Path, (SUMMARY, *PUBLIC_FILES, *STUDY_FILES))
    files = [*public, *(folder / name for folder in folders for name in FLEET_FILES)]
    return files if "baseline_minutes" in summary else []
