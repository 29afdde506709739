"""Staging files, so that an output folder holds a whole result or no summary.json at all."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

from coordinator.ledger.database import LEDGER_FILE
from protos.rules.fleet_names import name_problem
from roadnet.errors import InputError

SUMMARY = "summary.json"
PUBLIC_FILES = ("links.csv", "report.html", "links.geojson")
STUDY_FILES = ("study.csv", "figure-7-8.csv", "figure-9.csv", "figure-10.csv", "figure-11.csv", "table-1.csv")
FLEET_FILES = ("assignments.csv", "disclosures.jsonl")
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


@contextmanager
def staged(out: Path, *, owns_fleets: bool = True, result: bool = True) -> Iterator[Path]:
    """A hidden folder whose content becomes that of `out` if the block succeeds, and is removed if not.

    Files of an earlier result in `out` are replaced, and any others stay. Without `owns_fleets`, so do those in
    `out/fleets`, where agents in other processes may be writing. `result` says that the block writes a summary.json.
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
        if out.exists():
            _merge(draft, out, owns_fleets)
        else:
            out.parent.mkdir(parents=True, exist_ok=True)
            draft.rename(out)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def staged_if_asked(out: str | os.PathLike[str] | None) -> AbstractContextManager[Path | None]:
    return nullcontext() if out is None else staged(Path(out))


def _merge(draft: Path, out: Path, owns_fleets: bool) -> None:
    files = sorted((path.relative_to(draft) for path in draft.rglob("*") if path.is_file()), key=_summary_last)
    for file in files:
        if (out / file).is_dir() or any((out / parent).is_file() for parent in file.parents):
            raise InputError(f"{out / file} cannot be written, since something else is in its place. Move that away.")
    earlier = _earlier_fleets(out) if Path(SUMMARY) in files else None
    if earlier is not None:
        # The summary goes first and returns last, so it never stands beside another result's files.
        for name in (SUMMARY, *PUBLIC_FILES, *STUDY_FILES):
            (out / name).unlink(missing_ok=True)
        for folder in (out / "fleets" / fleet for fleet in earlier if owns_fleets):
            with suppress(OSError):
                for name in FLEET_FILES:
                    (folder / name).unlink(missing_ok=True)
                folder.rmdir()
                folder.parent.rmdir()
    for file in files:
        (out / file).parent.mkdir(parents=True, exist_ok=True)
        os.replace(draft / file, out / file)


def _summary_last(file: Path) -> bool:
    return file.name == SUMMARY


def _earlier_fleets(out: Path) -> list[str] | None:
    """The fleets of the result that `out` holds, or None if it holds none."""
    try:
        summary = json.loads((out / SUMMARY).read_text(encoding="utf-8"))
        names = [fleet["name"] for fleet in summary.get("fleets", [])]
        return [name for name in names if not name_problem(name)] if "baseline_minutes" in summary else None
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
