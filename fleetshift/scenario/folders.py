"""The files beside a network: which were used, and which were not and look as if they matter."""

import re
from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher
from pathlib import Path

from fleetshift.scenario.settings import Scenario
from roadnet.errors import InputError
from roadnet.formats.demand_files import demand_paths
from roadnet.formats.files import find_table, folder_of, is_tntp, link_file
from roadnet.formats.options import TableName
from roadnet.tables.inventory import Inventory
from roadnet.tables.sources import names_in
from roadnet.tables.units import words
from roadnet.tables.wording import Caution, listed

MOST_LISTED = 24
_DATA = r"(?i)(.+?)(\.(csv|tsv|txt|dat|dbf|parquet|xlsx?|tntp|omx))+(\.gz|\.zip)?"
_OTHER_NETWORK = r"(?i)(.+[_ -])(net|network|links?)\..*"
_NOT_MODELLED = {
    r"segments?( lanes?)?( tod)?": "changes of lanes along a link. Give each link the capacity of its narrowest part",
    r"lanes? tod": "lanes that change by time of day. State those changes in link_tod.csv",
}
_OTHER_NAMES: dict[TableName, str] = {
    "movement": r"(.* )?(turn(s|ing)?( (penalt|restriction|ban|prohibit|movement)\w*)?|movements?( (?!tod)\w+)?)",
    "movement_tod": r"movements? (by )?time( of day)?",
    "link_tod": r"links? (by )?time( of day)?|(road |link )?closures?",
    "config": r"configuration",
    "use_group": r"use groups",
    "time_set_definitions": r"time sets?",
}
_DEMAND = r"(.* )?(demand\d*|od|o d|trip ?table|matrix)( .*)?"
_NO_DEMAND = r"\b(skims?|times?|costs?|distances?|performance|summary|prior|estimated?|list)\b"
_OTHER_TRAFFIC = r"\b(trucks?|trk|hgv|lgv|freight|hov\d?|sov|cars?|auto|taxi|external|commercial)\b"


def unread_files(scenario: Scenario) -> Iterator[Caution]:
    """By their names alone, so that every command can afford it."""
    network, tables, demands = scenario.network, list[Path](), []
    with suppress(InputError):
        tables = demand_paths(network, scenario.demand, scenario.horizon.to_horizon(), [])
    links, names = link_file(network), names_in(folder := folder_of(network))
    named = {links, *tables, *_paths(scenario.model_dump())}
    others = tuple(found[1] for name in names if name != links.name and (found := re.fullmatch(_OTHER_NETWORK, name)))
    for name in names:
        if not (parts := re.fullmatch(_DATA, name)) or (path := folder / name) in named:
            continue
        if any(name.startswith(prefix) and not links.name.startswith(prefix) for prefix in others):
            continue
        stem = words(parts[1])
        if lost := next((what for names, what in _NOT_MODELLED.items() if re.fullmatch(f"(.* )?{names}", stem)), None):
            yield Caution(f"{path}: is not read, so the model lacks its {lost}, and move this file away.")
        elif (meant := _meant(stem)) and not is_tntp(network) and not find_table(network, meant):
            key = f'path = "FILE" under [network.tables.{meant}]'
            yield Caution(f"{path}: is not read. If it is the GMNS table {meant}, call it {meant}.csv or set {key}.")
        elif _is_demand(stem, parts[3].lower()) and (not scenario.demand.path or re.search(_OTHER_TRAFFIC, stem)):
            demands.append(name)
    # Whoever names a table has chosen among the others, unless those are of other vehicles.
    if demands and tables and tables[0].parent == folder:
        yield Caution(
            f"{folder}: the trips are those of {listed(table.name for table in tables)}, and not of {listed(demands)}. "
            'The table must hold all traffic. Add them to it, or choose one with path = "FILE" under [demand].'
        )


def describe_files(scenario: Scenario, inventory: Inventory, whole: bool) -> list[str]:
    """A line for each file. Unless the reading was `whole`, a file or column may only not have been reached."""
    lines = []
    for source, columns in inventory.files.items():
        used, unused = ([name for name, read in columns.items() if read == kind] for kind in (True, False))
        name = Path(source)
        name = name.relative_to(scenario.path.parent) if name.is_relative_to(scenario.path.parent) else name
        lines.append(f"{name}: used{f' {_joined(used)}' * bool(used)}{f'; not used {_joined(unused)}' * bool(unused)}")
    with suppress(InputError):
        folder = folder_of(scenario.network)
        if others := [name for name in inventory.unread_in(folder) if folder / name != scenario.path]:
            lines.append(f"not {'used' if whole else 'reached'} in {folder}: {_joined(others)}")
    return lines


def _joined(names: list[str]) -> str:
    more = f" and {len(names) - MOST_LISTED:,} more" if len(names) > MOST_LISTED else ""
    return ", ".join(name[:60] for name in names[:MOST_LISTED]) + more


def _meant(stem: str) -> TableName | None:
    """The table whose name this is, but for a slip of the pen or other words."""
    likeness = {name: SequenceMatcher(None, stem.replace(" ", "_"), name).ratio() for name in _OTHER_NAMES}
    if likeness[nearest := max(likeness, key=likeness.__getitem__)] >= 0.82:
        return nearest
    return next((name for name, others in _OTHER_NAMES.items() if re.fullmatch(others, stem)), None)


def _is_demand(stem: str, ending: str) -> bool:
    by_kind = ending == "omx" or (ending == "tntp" and "trips" in stem.split())
    return bool(by_kind or re.fullmatch(_DEMAND, stem)) and not re.search(_NO_DEMAND, stem)


def _paths(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _paths(part)
