"""Networks in formats that fleetshift does not read, and the way from each to one that it does."""

import re
from collections.abc import Iterable
from pathlib import Path

from roadnet.errors import InputError

_TABLES = "as link.csv and node.csv, and name their headings with columns under [network]"
_XML = "XML network, as MATSim writes it"
_MATRICES = {".aem": "AequilibraE", ".mtx": "TransCAD or Visum", ".fma": "Visum", ".mat": "Cube", ".emx": "EMME"}
_FORMATS = (
    (
        r".*\.(osm|pbf|o5m)(\.xml|\.bz2)?",
        "OpenStreetMap extract",
        'Convert it with osm2gmns: see "Start from OpenStreetMap" in the manual',
    ),
    (
        r"project_database\.sqlite",
        "AequilibraE project",
        "Open it in AequilibraE and call project.network.export_to_gmns(FOLDER)",
    ),
    (
        r".*\.(net|edg|nod)\.xml|.*\.sumocfg",
        "SUMO network",
        f"Write plain XML with netconvert --plain-output-prefix, turn its edges and nodes into CSV with SUMO's "
        f"xml2csv.py, save them {_TABLES}",
    ),
    (r".*network.*\.xml", _XML, f"Read it with matsim.read_network of matsim-tools, save its two tables {_TABLES}"),
    (r".*\.(ver|net|att)", "Visum network", f"Save Visum's lists of links and nodes {_TABLES}"),
    (r"emmebank|.*\.(emp|nwp|211)|d211.*", "EMME network", f"Export EMME's tables of links and nodes {_TABLES}"),
    (r".*\.(dbd|bin)", "TransCAD network", f"Export TransCAD's line and node layers {_TABLES}"),
    (r".*\.(shp|dbf)", "shapefile", f"With QGIS or ogr2ogr -f CSV -lco GEOMETRY=AS_WKT, save the layers {_TABLES}"),
    (
        r".*\.(gpkg|gdb|geojson|sqlite|kml)",
        "GeoPackage or other map layer",
        f"With QGIS or ogr2ogr -f CSV -lco GEOMETRY=AS_WKT, save the layers {_TABLES}",
    ),
)


def refuse_other_formats(paths: Iterable[Path]) -> None:
    paths = list(paths)
    for pattern, kind, way in _FORMATS:
        for path in paths:
            if re.fullmatch(rf"({pattern})(\.gz)?", path.name, re.IGNORECASE):
                article = "an" if kind[0] in "AEOX" else "a"
                raise InputError(f"{path}: this looks like {article} {kind}, which fleetshift does not read. {way}.")


def refuse_other_matrices(path: Path) -> None:
    """Visum's and others' matrices may be text under the same endings, which is read if it is a table."""
    if (tool := _MATRICES.get(path.suffix.lower())) and path.is_file():
        with path.open("rb") as file:
            start = file.read(2000)
        if b"\0" in start or start.startswith(b"$"):
            raise InputError(
                f"{path}: this looks like a matrix of {tool}, which fleetshift does not read. Export it from there as "
                "OMX, or as a table of origin, destination and volume."
            )
