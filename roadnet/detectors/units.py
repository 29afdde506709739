"""Which column of a detector file is which, and the units that its heading states."""

import re
from collections.abc import Mapping, Sequence

from roadnet.tables.cells import heading_key
from roadnet.tables.units import words

LINK = r"^link( ?id)?$"
STATION = r"^(segment|station|det(ector)?|sensor|site|vds|tmc)( ?(id|code|no|number))?$"
_UNIT_OR_ZONE = r"( (min\w*|sec\w*|s|h|hours?|utc|gmt|local))?$"
# Patterns apply to a heading's lower-case words. Earlier ones are preferred.
_COLUMNS = {
    "link_id": (LINK, r"^(segment|station|detector|sensor)( ?id)?$", r"^id$", STATION),
    "station": (STATION,),
    "time": (
        rf"^(t|time|start|start ?time|interval start|timestamp|date ?time){_UNIT_OR_ZONE}",
        "^hour$",
        rf"^((measurement|local|start) )?(tstamp|time ?stamp|date ?time|time|time of day){_UNIT_OR_ZONE}",
        r"^\d+ (minutes?|seconds)$",
    ),
    "end": (rf"^(end|end ?time|interval end){_UNIT_OR_ZONE}",),
    "date": (r"^date$",),
    "day": (r"^day$",),
    "interval": (r"^interval$",),
    "flow": (r"^(?!.*\b(id|date|time)\b).*\b(flow|volume|vph|vphpl|counts?|vehicles)\b",),
    "speed": (r"^(?!.*\blane ?\d).*\b(speed|mph|kph|kmh)\b", r"\b(speed|mph|kph|kmh)\b"),
    "travel_time": (r"\btravel ?time\b",),
    "length": (r"\blength\b(?! (class|type|category))", r"^(miles|km)$"),
    "lanes": (r"^((num|number|no|n)( of)? ?)?lanes$", r"^lane count$"),
    "lane": (r"^lane( (id|no|number))?$",),
    "class": (
        r"^((veh|vehicle|fhwa|axle|length) ?(class|type|category)|class|classification|mode)( (id|name|code))?$",
    ),
}
_NO_READING = r"\b(free|limit|posted|reference|max|maximum|std|queue|samples?|historical)\b|^lane count$"
_MINUTES = {"minutes": r"\bmin(ute)?s?\b", "seconds": r"\b(s|sec(ond)?s?)\b", "hours": r"\b(h|hrs?|hours?)\b"}
_UNITS = {
    "flow": {
        "per-hour": r"\b(vph|vphpl|hourly)\b|\b(per|veh\w*) (h|hr|hour)\b",
        "per-interval": r"\bcounts?\b|\binterval\b",
    },
    "speed": {
        "mph": r"\b(mph|mi(les)? (per )?(h|hr|hour))\b",
        "km/h": r"\b(kph|kmp?h|km (per )?(h|hr|hour))\b",
        "m/s": r"\b(mps|m (per )?s)\b",
    },
    "length": {
        "miles": r"\bmi(les?)?\b",
        "kilometres": r"\b(km|kilomet(re|er)s?)\b",
        "metres": r"\b(m|met(re|er)s?)\b",
        "feet": r"\b(ft|feet)\b",
    },
    "travel_time": _MINUTES,
    "time": _MINUTES,
    "end": _MINUTES,
}


def find_columns(headings: Sequence[str], chosen: Mapping[str, str]) -> dict[str, list[int]]:
    """The positions of the headings that may be each column. `chosen` holds those that the user named."""
    spelled, keys = [words(heading) for heading in headings], [heading_key(heading) for heading in headings]
    found = {name: [at for at, key in enumerate(keys) if key == heading_key(own)] for name, own in chosen.items()}
    free = {at: text for at, text in enumerate(spelled) if not any(at in places for places in found.values())}
    for name, patterns in _COLUMNS.items():
        if name not in chosen:
            usable = {at: text for at, text in free.items() if name == "lanes" or not re.search(_NO_READING, text)}
            matches = ([at for at, text in usable.items() if re.search(pattern, text)] for pattern in patterns)
            found[name] = next(filter(None, matches), [])
    return {name: places for name, places in found.items() if places}


def stated_unit(name: str, heading: str) -> str | None:
    return next((unit for unit, pattern in _UNITS[name].items() if re.search(pattern, words(heading))), None)


def stated_interval(heading: str) -> float | None:
    """The minutes of a heading such as `Flow (Veh/5 Minutes)`."""
    match = re.search(r"\b(?:per|veh\w*) (\d+) ?min", words(heading))
    return float(match[1]) if match and int(match[1]) else None


def states_per_lane(heading: str) -> bool:
    return bool(re.search(r"\b(lane|ln|vphpl)\b", words(heading)))


def names_station(heading: str) -> bool:
    return bool(re.search(r"\b(segment|station|det(ector)?|sensor|site|vds|tmc)(id)?\b", words(heading)))
