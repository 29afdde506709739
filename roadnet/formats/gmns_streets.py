"""The names, lengths and shapes of a GMNS network's links."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from roadnet.formats.files import read_network_table
from roadnet.formats.geography import METRES_IN
from roadnet.formats.gmns_config import Config
from roadnet.formats.gmns_rows import LinkRows
from roadnet.formats.options import NetworkSettings
from roadnet.network import Network
from roadnet.streets import Streets
from roadnet.support.arrays import Flags, Floats, Ints, owners_of, ranges, starts_of
from roadnet.tables.table import Table
from roadnet.tables.wording import counted

_NO_NAME = {"0", "nan", "none", "null"}


def read_streets(
    rows: LinkRows, network: Network, config: Config, settings: NetworkSettings, notes: list[str]
) -> Streets:
    """`network` has the file's own coordinates."""
    table, places = rows.kept
    lengths = rows.numbers("length")
    miles = rows.numbers("vdf_length_mi") * METRES_IN["miles"] / METRES_IN[config.length_unit]
    road_types = tuple(table.text("facility_type")[places]) if "facility_type" in table else ()
    streets = Streets.straight(np.where(np.isnan(lengths), miles, lengths), config.length_unit, road_types)
    if (named := ~table.blank("name") & ~table.matches("name", _NO_NAME.__contains__)).any():
        streets = replace(streets, names=tuple(np.where(named, table.text("name"), "")[places]))
    texts = _shape_texts(table, settings, notes)
    if not (drawn := texts != "").any():
        return streets
    starts, points, drawn_well = _oriented(*_lines(texts), places, network)
    if (wrong := drawn[places] & ~drawn_well).any():
        notes.append(
            f"{table.source}, row {table.rows[places[wrong].min()]}: the shape is not one line in WKT, or lies far "
            f"from the link's nodes, on {counted(wrong.sum(), 'link')}. Such links are drawn straight."
        )
    return replace(streets, shape_starts=starts, points=points)


def _shape_texts(links: Table, settings: NetworkSettings, notes: list[str]) -> NDArray[np.object_]:
    texts, columns = links.text("geometry").copy(), {"geometry_id": (), "geometry": ("wkt",)}
    shared = (texts == "") & ~links.blank("geometry_id")
    if shared.any() and (table := read_network_table(settings, "geometry", columns, notes, tuple(columns))):
        found = links.take(shared).lookup("geometry_id", table.ids("geometry_id", unique=True).tolist())
        texts[shared] = np.append(table.text("geometry"), "absent")[found]
    return texts


def _lines(texts: NDArray[np.object_]) -> tuple[Ints, Floats]:
    """Where each text's points start, and the points. Anything but one unbroken line has none."""
    import shapely

    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkt(np.where(texts == "", None, texts), on_invalid="ignore")  # type: ignore[call-overload]
    several = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
    shapes[several] = shapely.line_merge(shapes[several])
    shapes[shapely.get_type_id(shapes) != shapely.GeometryType.LINESTRING] = None
    points, owners = shapely.get_coordinates(shapes, return_index=True)
    return starts_of(np.bincount(owners, minlength=len(texts))), points


def _oriented(starts: Ints, points: Floats, places: Ints, network: Network) -> tuple[Ints, Floats, Flags]:
    """Each link's shape from its tail to its head, which its nodes tell better than dir_flag does."""
    sizes, points = np.diff(starts)[places], np.vstack([points, [np.nan, np.nan]])
    first, last = points[starts[places]], points[starts[places + 1] - 1]
    tail, head = network.coordinates[network.tail], network.coordinates[network.head]
    forward = np.hypot(*(first - tail).T) + np.hypot(*(last - head).T)
    backward = np.hypot(*(first - head).T) + np.hypot(*(last - tail).T)
    known = network.coordinates[np.isfinite(network.coordinates).all(axis=1)]
    reach = np.hypot(*np.ptp(known, axis=0)) / 2 if len(known) else np.inf
    finite = np.bincount(owners_of(starts), ~np.isfinite(points[:-1]).all(axis=1), len(starts) - 1)[places] == 0
    good = (sizes > 0) & finite & ~(np.minimum(forward, backward) > reach)
    sizes = sizes * good
    steps, links = ranges(np.zeros_like(sizes), sizes), np.repeat(np.arange(len(sizes)), sizes)
    steps = np.where((backward < forward)[links], sizes[links] - 1 - steps, steps)
    return starts_of(sizes), points[starts[places][links] + steps], good
