"""Formats that are not read, each with the way to convert it."""

import re
from pathlib import Path

from roadnet.errors import InputError

_OGR = "Convert it with `ogr2ogr -f CSV -lco GEOMETRY=AS_WKT table.csv FILE`, or export it from QGIS as CSV"
_SHAPEFILE = f"part of a shapefile, which is not read. {_OGR}"
JSON_ADVICE = "Convert it to CSV, as with pandas' json_normalize, or for GeoJSON with `ogr2ogr -f CSV table.csv FILE`"
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{]|\]\s*$))')
_XML = re.compile(r"(?i)\s*<(\?xml|!doctype|!--|[a-z][\w:]*(>\s*<|\s+[\w:]+=))")
_XML_KINDS = (
    ("<!doctype html|<html", "a web page, and no table. Download the file itself, or save the table as CSV"),
    ("<population|<plans", "a MATSim population in XML, which is not read. Give the run's output_trips.csv.gz"),
    ("<routes|<tripinfos|<meandata|<detector", "SUMO's XML, which is not read. Convert it with SUMO's xml2csv.py"),
    ("<osm", "OpenStreetMap XML, which is not read. Convert it to GMNS with osm2gmns"),
    ("<gpx|<kml", f"GPX or KML, which is not read. {_OGR}"),
    ("", "XML, which is not read. Convert it to CSV, as with pandas' read_xml, or save it as .xlsx"),
)
_BY_START = (
    (b"PK\x03\x04", "a workbook or a zip archive, and text is needed here"),
    (b"\xd0\xcf\x11\xe0", "a workbook, and text is needed here"),
    (b"\x89HDF", "an HDF5 or OMX file, and text is needed here"),
    (b"%PDF", "a PDF, and text is needed here"),
    (b"version https://git-lfs", "a Git LFS pointer. Fetch the data with `git lfs pull`"),
    (b"\x00\x00\x27\x0a", _SHAPEFILE),
    (
        b"SQLite format 3",
        "an SQLite database or a GeoPackage, which is not read. Export the table, as with "
        '`sqlite3 -header -csv FILE "select * from TABLE" > table.csv`',
    ),
    (b"ARROW1", "an Arrow or Feather file, which is not read. Save it as Parquet"),
    (b"\x00\x01\x00\x00Standard ", "an Access database, which is not read. Export the table as CSV"),
    (b"\x80\x04\x95", "a Python pickle, which is never read. Save the table as Parquet or CSV"),
    (b"\x80\x05\x95", "a Python pickle, which is never read. Save the table as Parquet or CSV"),
    *(
        (start, f"a {name} archive, which is not read. Unpack it, or pack it with gzip or zip")
        for start, name in (
            (b"7z\xbc\xaf", "7-Zip"),
            (b"Rar!\x1a", "RAR"),
            (b"\xfd7zXZ", "xz"),
            (b"BZh91AY", "bzip2"),
            (b"\x28\xb5\x2f\xfd", "Zstandard"),
        )
    ),
)


def is_json(path: Path, text: str) -> bool:
    named = re.search(r"(?i)\.(geo|nd)?jsonl?(\.gz)?$", path.name) and "{" in text[:4096]
    return bool(named or _JSON.match(text[:4096]))


def refuse_markup(path: Path, text: str) -> None:
    """Raise for text that is JSON or XML, where a table is needed."""
    if is_json(path, text):
        raise InputError(f"{path}: this is JSON, which is read only for a fleet's trips in MDS. {JSON_ADVICE}.")
    if _XML.match(top := text[:4096]):
        kind = next(kind for tags, kind in _XML_KINDS if re.search(tags, top, re.IGNORECASE))
        raise InputError(f"{path}: this is {kind}.")


def refuse_foreign(path: Path, start: bytes) -> None:
    """Raise if the file's name or first bytes show that it is not text."""
    kind = next((kind for magic, kind in _BY_START if start.startswith(magic)), None)
    if path.suffix.lower() in (".shp", ".dbf"):
        kind = _SHAPEFILE
    if start[257:262] == b"ustar":
        kind = "a tar archive, which is not read. Unpack it, or pack it with zip"
    if kind:
        raise InputError(f"{path}: this is {kind}.")
