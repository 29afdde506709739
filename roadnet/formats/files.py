"""Which file holds each table of a network, and reading it as the scenario says."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from roadnet.errors import InputError
from roadnet.formats.options import NetworkSettings, TableChoice, TableName
from roadnet.formats.other_formats import refuse_other_formats
from roadnet.tables.options import TimedTableFormat
from roadnet.tables.sources import Kind, find_file, is_folder, kind_of, names_in, require_file
from roadnet.tables.table import Table, read_table
from roadnet.tables.text import read_text
from roadnet.tables.unread import Keys
from roadnet.tables.wording import listed, quoted, suggestion

TABLE_ENDING = r"\.(csv|parquet)"
_TNTP_LINKS, _GMNS_LINKS = r"net(work)?", r"(links?|edges?)"
_STEMS: dict[TableName, str] = {
    "node": "nodes?",
    "config": "config",
    "geometry": "geometr(y|ies)",
    "link_tod": "link_tod",
    "movement": "movements?",
    "movement_tod": "movements?_tod",
    "time_set_definitions": "time_set_definitions?",
    "use_definition": "use_definitions?|modes",
    "use_group": "use_groups?",
}
_HARMLESS: dict[TableName | None, tuple[str, ...]] = {
    None: ("vdf_phf*",),
    "node": ("modes", "z_coord"),
    "config": ("short_length",),
}
"""Headings that look as if they matter."""


def link_file(settings: NetworkSettings) -> Path:
    """The file that `path` names, or the one file of links in the folder that it names."""
    path = settings.path
    if not is_folder(path) and (path.suffix or path.exists()):
        refuse_other_formats([path])
        require_file(path)
        return path
    for patterns in (
        (r"(.*_)?net\.tntp", r"links?\.(csv|parquet)"),
        (_around(_TNTP_LINKS) + r"\.tntp",),
        (rf"(.*[_ .-])?{_GMNS_LINKS}([_ -]?\d+)?{TABLE_ENDING}",),
        (r"(.*_)?net\.txt",),
        (r".*(net(work)?|links?|roads?)\.tntp",),
    ):
        found = [file for pattern in patterns if (file := _one(path, pattern, 'path = "FILE" under [network]'))]
        if len(found) > 1:
            raise InputError(
                f"{path}: holds both {found[0].name} (TNTP) and {found[1].name} (GMNS). Name the one to read with "
                'path = "FILE" under [network].'
            )
        if found:
            return found[0]
    others = files_in(path)
    refuse_other_formats(others)
    held = listed(file.name for file in others) or "nothing"
    raise InputError(
        f"{path}: holds neither NAME_net.tntp (TNTP) nor link.csv (GMNS), but {held}. "
        'Name the file of links with path = "FILE" under [network].'
    )


def is_tntp(settings: NetworkSettings) -> bool:
    path = link_file(settings)
    if re.search(r"(?i)\.(txt|dat)(\.gz)?$", path.name):
        return "<NUMBER OF" in read_text(path, settings.encoding).content[:5000].upper()
    return ".tntp" in path.name.lower()


def tntp_ending(settings: NetworkSettings) -> str:
    """The first TNTP files were named .txt, but so are notes."""
    return r"\.(tntp|txt)" if link_file(settings).suffix.lower() == ".txt" else r"\.tntp(\.zip)?"


def folder_of(settings: NetworkSettings) -> Path:
    return link_file(settings).parent


def files_in(folder: Path) -> list[Path]:
    return [folder / name for name in names_in(folder)]


def find_beside(settings: NetworkSettings, stem: str, ending: str, key: str, loosely: bool = False) -> Path | None:
    """A file that goes with the links: Town_node.csv for Town_link.csv, else node.csv, else `loosely` any such name."""
    folder, name = folder_of(settings), link_file(settings).name
    patterns = [f"({stem})"]
    if parts := re.fullmatch(rf"(?i)(.*[_ .-])?(?:{_TNTP_LINKS}|{_GMNS_LINKS})(?P<after>[_ -][^.]*)?\..*", name):
        patterns.insert(0, f"{re.escape(parts[1] or '')}({stem}){re.escape(parts['after'] or '')}")
    if loosely:
        patterns += [f"(.*[_ .-])?({stem})", _around(stem)]
    return next(filter(None, (_one(folder, pattern + ending, key) for pattern in dict.fromkeys(patterns))), None)


def find_table(settings: NetworkSettings, name: TableName, ending: str = TABLE_ENDING) -> Path | None:
    if (choice := settings.tables.get(name)) and choice.path:
        return choice.path
    key = f'path = "FILE" under [network.tables.{name}]'
    found = find_beside(settings, _STEMS[name], ending, key, loosely=name == "node")
    if not found and (choice or name == "node") and kind_of(links := link_file(settings)) is Kind.WORKBOOK:
        return links
    if choice and not found:
        raise InputError(f"{settings.path}: holds no table of the kind {quoted(name)}. Name it with {key}.")
    return found


def read_network_table(
    settings: NetworkSettings,
    name: TableName,
    columns: Mapping[str, Sequence[str]],
    notes: list[str],
    required: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
) -> Table | None:
    if (path := find_table(settings, name)) is None:
        return None
    table = read_chosen(path, columns, required, settings, name, units)
    notes += [note for note in table.notes if note not in notes]
    return table


def read_chosen(
    path: Path,
    columns: Mapping[str, Sequence[str]],
    required: Sequence[str],
    settings: NetworkSettings,
    name: TableName | None = None,
    units: Mapping[str, str] | None = None,
) -> Table:
    """The table `name`, or else the links. By the specification, NaN is a missing value."""
    choice, key = (settings.tables.get(name, TableChoice()), f"tables.{name}.") if name else (settings, "")
    if unknown := [column for column in choice.columns if column not in columns]:
        raise InputError(
            f"{path}: {key}columns under [network] names {quoted(unknown[0])}, which is not read from this table."
            + (suggestion(unknown[0], columns) or f" Its columns are {listed(columns, 50)}.")
        )
    shared = {option: getattr(settings, option) for option in ("encoding", "decimal", "ignore_columns")}
    options = TimedTableFormat(**shared, sheet=choice.sheet, where=choice.where)
    keys, ignored = Keys(f"{key}columns", f"{key}where"), _HARMLESS.get(name, ())
    return read_table(
        path, columns, required, options, choice.columns, units=units, ignored=ignored, nan_is_blank=True, keys=keys
    )


def _around(stem: str) -> str:
    return f"(.*[_ .-])?({stem})([_ .-].*)?"


def _one(folder: Path, pattern: str, key: str) -> Path | None:
    try:
        return find_file(folder, pattern)
    except InputError as error:
        raise InputError(str(error).replace("Keep only one in the folder.", f"Name one with {key}.")) from None
