"""Columns that no reader takes, and that look as if they matter."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import NamedTuple

from roadnet.tables.cells import as_text, heading_key
from roadnet.tables.ids import FALSE_WORDS, TRUE_WORDS, keyword
from roadnet.tables.options import TableFormat, TimedTableFormat
from roadnet.tables.records import Records
from roadnet.tables.units import split_unit, words
from roadnet.tables.wording import Caution, listed, quoted

_MEANINGS = {
    "mode of travel": r"(.* )?modes?( (id|name|code|type))?|agent type( id)?",
    "class of vehicle": r"((veh|vehicle|user|demand|traffic) ?(class|type|category)|class)( (id|name|code))?",
    "period": r"(.* )?period( (id|name|code))?|timeperiod|tod|time of day|day ?type",
    "direction": r"(.* )?(dir|direction|directionality|one ?way|two ?way|bidirectional)( (id|flag|code|of travel))?",
    "validity": r"(.* )?status|(is )?(error|invalid|valid|cancell?ed)( flag)?",
    "unit": r"(.* )?(units?|uom)|time ?zone|tz",
}
NO_CARS = re.compile(
    r"(?i)(walk(ing)?|pedestrian|foot|(e.?|cargo.?)?(bike|bicycle|scooter)|cycl(e|ing)|transit|rail)(?![a-z])"
)

_BAD = re.compile(r"(?i)cancel|no.?show|invalid|error|fault|fail|reject")


class Keys(NamedTuple):
    """What the user's keys for a table are called, such as "columns.link". None where there is no such key."""

    columns: str | None = "columns"
    where: str | None = "where"
    ignore: str | None = "ignore_columns"

    @classmethod
    def of(cls, options: TableFormat | None, chosen: object) -> "Keys":
        return cls(
            None if chosen is None else "columns",
            "where" if isinstance(options, TimedTableFormat) else None,
            None if options is None else "ignore_columns",
        )


def meaning_of(heading: str) -> str | None:
    """What a heading such as `mode` or `time_period` seems to state."""
    spelled = words(heading[:200])
    return next((meaning for meaning, pattern in _MEANINGS.items() if re.fullmatch(pattern, spelled)), None)


def dismissed(records: Records, ignored: Sequence[str]) -> set[int]:
    """The columns that the reader or the user knows not to matter, or by which the user chose rows."""
    patterns = ["*".join(map(heading_key, text.split("*"))) for text in (*ignored, *records.options.ignore_columns)]
    keys = enumerate(map(heading_key, records.headings))
    return records.sheet.filtered | {at for at, key in keys if any(fnmatchcase(key, pattern) for pattern in patterns)}


def cautions(
    records: Records, missing: Mapping[str, Sequence[str]], ignored: Sequence[str] = (), keys: Keys | None = None
) -> list[str]:
    """A Caution for each unread column that seems to matter. `missing` holds the spellings of names not found.

    `read_table` and `as_table` add these to the notes. Call it for a `Table` that you build yourself.
    """
    keys, notes = keys or Keys(), list[str]()
    names = {heading_key(spelling): name for name, spellings in reversed([*missing.items()]) for spelling in spellings}
    cut = {heading_key(spelling[:10]): name for name, spellings in missing.items() for spelling in spellings}
    settled = dismissed(records, ignored) | set(records.places.values())
    for place, heading in enumerate(records.headings):
        if place in settled or not heading:
            continue
        if name := (len(heading) == 10 and cut.get(heading_key(heading))) or _near(heading, names):
            advice = f"set {keys.columns} = {{ {name} = {quoted(heading)} }}" if keys.columns else "rename it"
            doubt = f"may be meant as {name}. If so, {advice}."
        elif not (doubt := _doubt(records, place, keys)):
            continue
        silence = f" If it does not matter, set {keys.ignore} = [{quoted(heading)}]." if keys.ignore else ""
        notes.append(Caution(f"{records.source}: the column {quoted(heading)} is not read, and {doubt}{silence}"))
    return notes


def _near(heading: str, names: Mapping[str, str]) -> str | None:
    """The name whose spelling the heading has, but for a unit, a remark in brackets or a slip of the pen."""
    key = heading_key(re.sub(r"[\[(].*[\])]$", "", heading))
    for stem in (key, heading_key(split_unit(heading)[0])):
        if stem in names and len(stem) > 2 and stem not in ("time", "trip", "date", "total", "count"):
            return names[stem]
    # Another number is another period or class, and no slip. Nor is another first letter, as in d_zone for o_zone.
    alike = [known for known in names if known[:1] == key[:1] and re.sub(r"\D", "", known) == re.sub(r"\D", "", key)]
    near = get_close_matches(key, [known for known in alike if abs(len(known) - len(key)) < 2], 1, 0.85)
    # Among short words, one letter makes another word: "tips" is not "trips".
    return names[near[0]] if near and (len(key) > 5 or key.rstrip("s") == near[0].rstrip("s")) else None


def _doubt(records: Records, place: int, keys: Keys) -> str:
    heading = records.headings[place]
    if (meaning := meaning_of(heading)) is None or place not in records.sheet.columns:
        return ""
    values = as_text(records.sheet.columns[place].drop_null().unique()[:1000]).to_pylist()
    if meaning == "unit":
        # A fleet's vehicles are units too.
        stated = any(split_unit(f"x ({value})")[1] for value in values[:20])
        return f"seems to state a unit ({listed(values, 4)}). State it in the heading that it is for." if stated else ""
    if meaning == "validity":
        kinds = len(values) + bool(records.sheet.columns[place].null_count)
        varies = kinds > 1 and all(keyword(value) in {*TRUE_WORDS, *FALSE_WORDS, "na"} for value in values)
        if not any(map(_BAD.search, values)) and ("status" in words(heading) or not varies):
            return ""
        choose = f" To leave them out, give the other rows' values under {keys.where}." if keys.where else ""
        return f"seems to mark rows that should not count ({listed(values, 4)}).{choose}"
    if not values or (len(values) == 1 and meaning != "direction" and not NO_CARS.match(values[0])):
        return ""
    choose = f" To read only some rows, set {keys.where} = {{ {quoted(heading)} = {quoted(values[0])} }}."
    return f"seems to state each row's {meaning} ({listed(values, 4)}).{choose if keys.where else ''}"
