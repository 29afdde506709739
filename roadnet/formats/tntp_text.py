"""What TNTP files share: tagged metadata, `~` comments and lines of numbers."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.geography import within_globe
from roadnet.support.arrays import Floats, Ints
from roadnet.tables.inventory import record
from roadnet.tables.text import read_text
from roadnet.tables.wording import quoted

_TAG = re.compile(r"<([^>]*)>(.*)")


@dataclass(frozen=True)
class TntpFile:
    path: Path
    tags: dict[str, str]
    lines: list[str]
    """Those that hold data, without comments."""
    line_numbers: list[int]
    header: str = ""
    """The last comment above the data."""

    @staticmethod
    def read(path: Path, encoding: str | None = None) -> "TntpFile":
        record(path)
        tags: dict[str, str] = {}
        lines: list[str] = []
        numbers: list[int] = []
        header = ""
        for number, line in enumerate(map(str.strip, read_text(path, encoding).content.split("\n")), start=1):
            if line.startswith("<") and (tag := _TAG.match(line)):
                name = " ".join(tag[1].upper().split())
                tags[name] = tag[2].lstrip("~").partition("~")[0].strip()
                if name == "END OF METADATA":  # anything above was a title
                    lines, numbers = [], []
            elif data := line.partition("~")[0].rstrip():
                lines.append(data)
                numbers.append(number)
            elif line and not lines:
                header = line
        return TntpFile(path, tags, lines, numbers, header)

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line_numbers[line]}: {problem}")

    def count(self, tag: str, default: int | None = None) -> int:
        if tag not in self.tags:
            if default is None:
                raise InputError(f"{self.path}: <{tag}> is missing. The file is cut off, or is not in TNTP format.")
            return default
        if not (whole := re.fullmatch(r"(\d{1,15})(\.0*)?", self.tags[tag])):
            raise InputError(f"{self.path}: <{tag}> is {quoted(self.tags[tag])}, and must be a whole number.")
        return int(whole[1])

    def factor(self, tag: str) -> float | None:
        if tag in self.tags and not 0 <= _number(self.tags[tag]) < np.inf:
            raise InputError(f"{self.path}: <{tag}> is {quoted(self.tags[tag])}, and must be a number, 0 or more.")
        return float(self.tags[tag]) if tag in self.tags else None

    def numbers(self, words: list[str], lines: Ints, names: tuple[str, ...], signed: bool = False) -> Floats:
        """`words` as rows of `len(names)` finite numbers. Row i is on `lines[i]`."""
        try:
            values = np.array(words, dtype=np.float64)
        except ValueError:
            values = np.array([_number(word) for word in words])
        bad = np.flatnonzero(~np.isfinite(values) | ((values < 0) & (not signed)))
        if len(bad):
            row, column = divmod(int(bad[0]), len(names))
            problem = "is negative" if values[bad[0]] < 0 else "is not a finite number"
            more = f" {len(bad) - 1:,} more values are wrong." if len(bad) > 1 else ""
            raise self.error(int(lines[row]), f"{names[column]} {quoted(words[bad[0]])} {problem}.{more}")
        return values.reshape(-1, len(names))

    def words(self, names: tuple[str, ...], first_line: int = 0) -> list[list[str]]:
        """The columns of a file with one record a line. `names` are those that it needs."""
        lines = [line.replace(";", " ") for line in self.lines[first_line:]]
        widths = np.array([len(line.split()) for line in lines], dtype=np.int64)
        # A blank value would shift the others into the wrong columns.
        usual = max(len(names), int(np.ceil(np.median(widths))) if lines else 0)
        for row in np.flatnonzero(widths < usual)[:1]:
            raise self.error(
                first_line + row,
                f"{quoted(' '.join(lines[row].split()))} has {widths[row]} values, and {usual} are needed, starting "
                f"with {', '.join(names)}. A value is blank, or the file is cut off.",
            )
        for row in np.flatnonzero(widths > usual):
            lines[row] = " ".join(lines[row].split()[:usual])
        words = " ".join(lines).split()
        return [words[column::usual] for column in range(usual)]

    def columns(self, names: tuple[str, ...], first_line: int = 0, signed: bool = False) -> Floats:
        lines, columns = np.arange(first_line, len(self.lines)), zip(names, self.words(names, first_line), strict=False)
        return np.hstack([self.numbers(words, lines, (name,), signed) for name, words in columns])

    def whole(self, values: Floats, lines: Ints, name: str) -> Ints:
        for row in np.flatnonzero((values != np.floor(values)) | (values > 2.0**53))[:1]:
            raise self.error(int(lines[row]), f"{name} {quoted(values[row])} is not a whole number.")
        return values.astype(np.int64)


def read_positions(beside: list[Path], node_file: Callable[[], Path | None]) -> tuple[Floats, bool]:
    """Rows of node number, x and y, and whether their file declares them longitude and latitude."""
    for path in sorted(beside, key=lambda path: ("node" not in path.name.lower(), path.name)):
        if path.suffix.lower() == ".geojson" and len(points := _geojson_points(path)):
            record(path)
            return points, within_globe(points[:, 1:])
    if (node_path := node_file()) is None:
        return np.empty((0, 3)), False
    if node_path.suffix.lower() == ".geojson":
        return read_positions([node_path], lambda: None)
    file = TntpFile.read(node_path)
    file = replace(
        file, lines=[line.replace(",", " ") if len(line.split()) == 1 else line for line in file.lines]
    )  # CSV
    headed = bool(file.lines) and not file.lines[0][0].isdigit()
    return file.columns(("node", "x", "y"), first_line=int(headed), signed=True), False


def _geojson_points(path: Path) -> Floats:
    points = []
    try:
        for feature in json.loads(read_text(path).content).get("features", ()):
            geometry = feature.get("geometry") or {}
            named = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
            node = next((named[key] for key in ("node_id", "node", "id") if key in named), feature.get("id"))
            if geometry.get("type") == "Point" and np.isfinite(_number(str(node))):
                points.append((float(node), float(geometry["coordinates"][0]), float(geometry["coordinates"][1])))
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: is cut off, or is not GeoJSON ({error}).") from None
    return np.array(points).reshape(-1, 3)


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan
