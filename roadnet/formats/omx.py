"""Open Matrix (OMX) files: HDF5 with matrices under /data and zone ids under /lookup."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from roadnet import limits
from roadnet.errors import InputError
from roadnet.formats.demand_classes import Classes
from roadnet.formats.flows import BYTES_PER_CELL, Flows
from roadnet.formats.options import DemandSettings
from roadnet.tables.inventory import record
from roadnet.tables.sources import read_bytes, require_file
from roadnet.tables.wording import listed, printable, quoted, suggestion

_CELLS_AT_ONCE = 4_000_000


def read_omx_classes(path: Path, settings: DemandSettings, classes: Classes, notes: list[str]) -> Flows:
    """The one `matrix`, or else the sum of those that are classes."""
    with _opened(path) as file:
        matrices = list(_datasets(file, "data"))
    names = classes.among([settings.matrix] if settings.matrix else matrices)
    if not classes.names_any(names):
        return read_omx(path, settings.matrix, settings.lookup)
    if not settings.matrix and (others := [name for name in matrices if name not in names]):
        notes.append(f"{path}: left out the matrices {listed(others)}. To add one, give it a pce under [demand].")
    return classes.summed(str(path), [read_omx(path, name, settings.lookup) for name in names], names, notes)


def read_omx(path: Path, matrix: str | None = None, lookup: str | None = None) -> Flows:
    """Rows are origins and columns are destinations. A name may be left out where the file has only one."""
    with _opened(path) as file:
        name, cells = _choose(path, _datasets(file, "data"), "matrix", matrix)
        source = f"{path}, matrix {quoted(name)}"
        if cells.ndim != 2 or cells.shape[0] != cells.shape[1] or cells.dtype.kind not in "fiu":
            raise InputError(f"{source}: is not a square table of numbers (its shape is {cells.shape}).")
        limits.MATRIX_ZONES.check(len(cells), source)
        return _flows(source, cells, *_sides(path, file, len(cells), lookup))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    require_file(path)
    record(path)
    try:
        with h5py.File(path if path.is_file() else io.BytesIO(read_bytes(path)), "r", locking=False) as file:
            yield file
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path}: is cut off, is not OMX, or uses a compression other than zlib ({printable(str(error))})."
        ) from None


def _datasets(file: Any, group_name: str) -> dict[str, Any]:
    """Only data held in the file itself: HDF5 can also point at any other file on the machine."""
    if not isinstance(file.get(group_name, getlink=True), h5py.HardLink):
        return {}
    group = file[group_name]
    if not isinstance(group, h5py.Group):
        return {}
    members = {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
    return {
        name: member
        for name, member in members.items()
        if isinstance(member, h5py.Dataset) and not member.is_virtual and not member.external
    }


def _choose(path: Path, datasets: dict[str, Any], key: str, name: str | None) -> tuple[str, Any]:
    if not datasets:
        raise InputError(f"{path}: holds no {key}.")
    if name is None and len(datasets) == 1:
        return next(iter(datasets.items()))
    if name is None:
        adding = " To add several up, say how many cars a trip of each counts as: pce = { NAME = 1, OTHER = 2 }."
        raise InputError(
            f"{path}: set {key} under [demand] to one of {listed(datasets, 20)}.{adding * (key == 'matrix')}"
        )
    if name not in datasets:
        raise InputError(
            f"{path}: has no {key} {quoted(name)}, only {listed(datasets, 20)}.{suggestion(name, datasets)}"
        )
    return name, datasets[name]


def _sides(path: Path, file: Any, zones: int, lookup: str | None) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The zones of the rows, and of the columns. A lookup with the attribute DIM is for only one of them."""
    lookups = {name: data for name, data in _datasets(file, "lookup").items() if data.shape == (zones,)}
    if lookup == "1..n" and lookup not in lookups:
        return (ids := tuple(map(str, range(1, zones + 1)))), ids
    if not lookups:
        raise InputError(
            f"{path}: has no lookup of {zones} zone ids, and zones are never joined by position. "
            f'If its rows are the zones 1 to {zones} in order, set lookup = "1..n" under [demand].'
        )
    name = lookup and _choose(path, lookups, "lookup", lookup)[0]
    found = []
    for side in ("row", "column"):
        fitting = [other for other, data in lookups.items() if _side(data) in (side, None)]
        if name in fitting:
            fitting = [name]
        elif name:
            fitting = [other for other in fitting if _side(lookups[other])] or fitting
        if len(fitting) != 1:
            raise InputError(
                f"{path}: set lookup under [demand] to the zone ids. Those that fit the matrix's {side}s, by their "
                f"size and their attribute DIM, are {listed(fitting, 20) or 'none'}."
            )
        found.append(_zone_ids(path, fitting[0], lookups[fitting[0]]))
    return found[0], found[1]


def _side(lookup: Any) -> str | None:
    stated = np.ravel(lookup.attrs.get("DIM", [""]))[0]
    word = (stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated)).lower()
    return "row" if word.startswith(("row", "0")) else "column" if word.startswith(("col", "1")) else None


def _zone_ids(path: Path, name: str, data: Any) -> tuple[str, ...]:
    limits.SETTINGS_BYTES.check(len(data) * data.dtype.itemsize, f"{path}, lookup {quoted(name)}")
    values = data.asstr("utf-8", "replace")[()] if h5py.check_string_dtype(data.dtype) else data[()]
    ids = [str(value).strip() for value in values.tolist()]
    if values.dtype.kind == "f":
        ids = [text.removesuffix(".0") for text in ids]
    distinct, counts = np.unique(ids, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{path}, lookup {quoted(name)}: repeats the zones {listed(distinct[counts > 1])}.")
    return tuple(ids)


def _flows(source: str, cells: Any, zone_ids: tuple[str, ...], column_ids: tuple[str, ...]) -> Flows:
    zones = len(zone_ids)
    missing = np.ravel(cells.attrs.get("NA", []))
    places, volumes = [np.empty(0, dtype=np.int64)], [np.empty(0)]
    step = max(1, _CELLS_AT_ONCE // max(zones, 1))
    for first in range(0, zones, step):
        block = cells[first : first + step].ravel()
        if missing.dtype.kind in "fiu" and len(missing):
            block[np.isnan(block) if np.isnan(missing[0]) else block == missing[0]] = 0
        filled = np.flatnonzero(block)
        places.append(first * zones + filled)
        volumes.append(block[filled].astype(np.float64))
        limits.ROWS.check(count := sum(map(len, places)), source)
        limits.require_memory(count * BYTES_PER_CELL, f"{source}, with {count:,} filled cells so far")
    origins, destinations = np.divmod(np.concatenate(places), max(zones, 1))
    trips = np.concatenate(volumes)
    if len(bad := np.flatnonzero(~(np.isfinite(trips) & (trips > 0)))):
        pair = f"zone {quoted(zone_ids[origins[bad[0]]])} to zone {quoted(column_ids[destinations[bad[0]]])}"
        more = f" The same goes for {len(bad) - 1:,} more cells." if len(bad) > 1 else ""
        raise InputError(f"{source}, {pair}: {trips[bad[0]]:g} is negative or not a finite number.{more}")
    if column_ids != zone_ids:
        zone_ids, destinations = zone_ids + column_ids, destinations + zones
    return Flows(source, zone_ids, origins.astype(np.int32), destinations.astype(np.int32), trips, origins + 1)
