"""Which files hold the trips, which period they cover, and their sum in cars."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from roadnet.errors import InputError
from roadnet.formats.demand_classes import Classes
from roadnet.formats.dtalite import DemandFile, Project, read_project
from roadnet.formats.files import TABLE_ENDING, find_beside, folder_of, tntp_ending
from roadnet.formats.flows import Flows, added_up
from roadnet.formats.gmns_uses import read_use_definitions
from roadnet.formats.idle_settings import note_idle, of_all_files
from roadnet.formats.options import DemandSettings, NetworkSettings
from roadnet.formats.other_formats import refuse_other_matrices
from roadnet.formats.tntp_trips import read_tntp_flows
from roadnet.horizon import Horizon
from roadnet.tables.sources import Kind, find_file, is_folder, kind_of, only_table, opened
from roadnet.tables.wording import Caution, counted, listed

_KEY = 'path = "FILE" under [demand]'
_OF_TABLES = ("columns", "where", "ignore_columns", "sheet", "decimal")
_OF_TIMES = ("date", "date_order", "time_zone", "time_numbers", "file_time_zone")


def demand_paths(network: NetworkSettings, settings: DemandSettings, first: Horizon, notes: list[str]) -> list[Path]:
    """The file that the scenario names, or those that DTALite's settings list for the window, or the usual one."""
    if settings.path is not None:
        return [settings.path]
    folder = folder_of(network)
    project = read_project(folder)
    found = {file.name: find_file(folder, re.escape(file.name)) for file in _of_window(project, first)}
    if any(found.values()):
        if absent := [name for name, path in found.items() if path is None]:
            notes.append(Caution(f"{project.source}: lists {listed(absent)}, which the folder lacks."))
        return list(filter(None, found.values()))
    for stem, ending, loosely in (
        ("trips", tntp_ending(network), True),
        ("demand", TABLE_ENDING, False),
        (".*", r"\.omx", False),
        ("demand|od|trip_?table", TABLE_ENDING, True),
        (".*trips?|demand|od", r"\.tntp", True),
    ):
        if path := find_beside(network, stem, ending, _KEY, loosely):
            return [path]
    raise InputError(f"{folder}: holds no trip table (NAME_trips.tntp, demand.csv or NAME.omx). Name one with {_KEY}.")


def read_demand_files(
    network: NetworkSettings, settings: DemandSettings, first: Horizon, notes: list[str], date: object = None
) -> Flows:
    """`date` is the first window's, for a table with dates."""
    paths = demand_paths(network, settings, first, notes)
    project = read_project(paths[0].parent) if is_folder(paths[0].parent) else Project()
    stated = dict(project.pce)
    with suppress(InputError):  # whoever reads the network hears of this
        stated = read_use_definitions(network, []).pce | stated
    entries = [(path, entry) for path in paths for entry in _entries(project, path, first)]
    modes = [entry.mode for _, entry in entries]
    own_pce = {} if any(modes) and len(modes) > 1 else settings.pce
    parts: list[Flows] = []
    said: list[list[str]] = [[] for _ in entries]
    try:
        for (path, entry), own in zip(entries, said, strict=True):
            flows = _read(path, settings, Classes(own_pce, stated), first, own, date)
            parts.append(_per_hour(flows, entry, project, settings, own))
    finally:
        notes += of_all_files(said)
    if any(modes) and all(part.classes is None for part in parts):
        return Classes(settings.pce, stated).summed(project.source, parts, modes, notes)
    flows = added_up(parts)
    if flows.classes is None:
        note_idle(settings, ("pce",), flows.source, "the table has no classes", notes)
    return flows


def _of_window(project: Project, first: Horizon) -> Sequence[DemandFile]:
    periods = list(dict.fromkeys(file.period for file in project.files if file.period))
    if len(periods) < 2:
        return project.files
    for period in periods:
        if period.holds(first.start_minute):
            return [file for file in project.files if file.period == period]
    raise InputError(
        f"{project.source}: none of the demand periods {listed(period.name for period in periods)} holds "
        f"{first.clock(0)}. Change start under [horizon], or name a trip table with {_KEY}."
    )


def _entries(project: Project, path: Path, first: Horizon) -> list[DemandFile]:
    """What the settings beside a file say of it. They may list it several times, as for shares of several classes."""
    own = tuple(file for file in project.files if file.name.lower() == path.name.lower().removesuffix(".gz"))
    if own:
        return list(_of_window(replace(project, files=own), first))
    periods = [period for period in project.periods if len(project.periods) == 1 or period.holds(first.start_minute)]
    return [DemandFile(path.name, periods[0] if periods and path.name.lower().startswith("demand.") else None, "", 1.0)]


def _read(
    path: Path, settings: DemandSettings, classes: Classes, first: Horizon, notes: list[str], date: object
) -> Flows:
    path, start = only_table(path), b""
    refuse_other_matrices(path)
    if kind_of(path) is Kind.TEXT:
        with opened(path) as file:
            start = file.read(2000)
    if start.startswith(b"\x89HDF") or path.suffix.lower() == ".omx":
        from roadnet.formats.omx import read_omx_classes

        note_idle(settings, (*_OF_TABLES, "encoding", "check_totals"), path, "this is an OMX file", notes)
        flows = read_omx_classes(path, settings, classes, notes)
    elif settings.matrix or settings.lookup:
        raise InputError(f"{path}: demand.matrix and demand.lookup are for OMX files, and this is not one.")
    elif ".tntp" in path.name.lower() or b"<NUMBER OF ZONES>" in start:
        note_idle(settings, _OF_TABLES, path, "this is a TNTP file", notes)
        flows = read_tntp_flows(path, settings.encoding, settings.check_totals)
    else:
        from roadnet.formats.demand_tables import read_demand_table

        note_idle(settings, ("check_totals",), path, "this is no TNTP file", notes)
        dated = settings.model_copy(update={"date": settings.date or date})
        flows = read_demand_table(path, dated, first, notes, classes)
    if flows.periods is None:
        note_idle(settings, _OF_TIMES, path, "the table states no times", notes)
    return flows


def _per_hour(flows: Flows, entry: DemandFile, project: Project, settings: DemandSettings, notes: list[str]) -> Flows:
    """A table without times may hold the trips of several hours. The scenario comes before the settings beside it."""
    minutes = 60.0 if flows.periods is not None else settings.period_minutes or (entry.period and entry.period.minutes)
    factor = entry.scale * 60 / (minutes or 60.0)
    if factor == 1:
        return flows
    said = [f"covers {counted(minutes / 60, 'hour')}"] if minutes and minutes != 60 else []
    said += [f"is scaled by {entry.scale:g}"] if entry.scale != 1 else []
    what = (
        f"{flows.source}: {'' if settings.period_minutes else f'by {project.source}, '}the table {' and '.join(said)}"
    )
    if settings.scale != 1 and not settings.period_minutes:
        # Such a scale was most likely set to make just this correction.
        note = (
            f"{what}, which makes a factor of {factor:.4g}, and scale = {settings.scale:g} takes its place. To apply "
            f"both, set period_minutes = {minutes or 60:g} under [demand]."
        )
        notes.append(note if abs(settings.scale - factor) < 0.02 * factor else Caution(note))
        return flows
    notes.append(f"{what}, so its trips are multiplied by {factor:.4g}{' for one hour' if minutes != 60 else ''}.")
    return replace(flows, volumes=flows.volumes * factor).take(flows.volumes * factor > 0)
