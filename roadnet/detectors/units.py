"""Which column of a detector file is which, and the units that its heading states."""

import re
from collections.abc import Mapping, Sequence

from roadnet.tables.cells import heading_key
from roadnet.tables.units import words

LINK = r"^link( ?id)?$"
OTHER_LINK = r"^(\w+ )?(link|edge)( ?(id|no|number))?$"
HOUR = r"^(hour|hh|hr)$"
STATION = r"^(segment|station|det(ector)?|sensor|site|vds|tmc)( ?(id|code|no|number))?$"
_UNIT_OR_ZONE = r"( (min\w*|sec\w*|s|h|hours?|utc|gmt|local))?$"
_SPAN = r"(time )?(interval|period|bin) "
# Patterns apply to a heading's lower-case words. Earlier ones are preferred.
_COLUMNS = {
    "link_id": (LINK, r"^(segment|station|detector|sensor)( ?id)?$", r"^id$", STATION),
    "station": (STATION,),
    "time": (
        rf"^(t|time|start|start ?time|interval start|timestamp|date ?time){_UNIT_OR_ZONE}",
        HOUR,
        rf"^((measurement|local|start) )?(tstamp|time ?stamp|date ?time|time|time of day){_UNIT_OR_ZONE}",
        r"^\d+ (minutes?|seconds)$",
        rf"^{_SPAN}(start|begin(ning)?)( time)?{_UNIT_OR_ZONE}",
        r"^(utc|gmt) (time ?stamp|date ?time|time)$",
    ),
    "minute": (r"^(minute|mm)$",),
    "end": (
        rf"^(end|end ?time|interval end){_UNIT_OR_ZONE}",
        rf"^({_SPAN}|(time|hour) )end(ing)?( time)?{_UNIT_OR_ZONE}",
    ),
    "date": (r"^date$",),
    "day": (r"^day$", r"^(count|survey|report|read(ing)?|measurement|obs\w*|local) date$"),
    "interval": (r"^interval$",),
    "flow": (r"^(?!.*\b(id|date|time)\b).*\b(flow|volume|vph|vphpl|counts?|vehicles)\b",),
    "speed": (r"^(?!.*\blane ?\d).*\b(speed|mph|kph|kmh)\b", r"\b(speed|mph|kph|kmh)\b"),
    "travel_time": (r"^(?!.*\b(km|mi|mile|index|ratio)\b).*\btravel ?time\b",),
    "length": (r"\blength\b(?! (class|type|category))", r"^(miles|km)$"),
    "lanes": (r"^((num|number|no|n)( of)? ?)?lanes$", r"^lane count$"),
    "lane": (r"^lane( (id|no|number))?$",),
    "direction": (r"^(travel )?(dir|direction)( of travel)?$",),
    "class": (
        r"^((veh|vehicle|fhwa|axle|length) ?(class\w*|type|cat(egory)?)|class|classification|mode)( (id|name|code))?$",
    ),
}
_NO_READING = (
    r"\b(free|limit|posted|reference|max|maximum|std(dev)?|queue|samples?|probes?|historical)\b|^lane count$|"
    r"^(speed|length) bin$"
)
_PERIODS = {"s|secs?|seconds?": 1 / 60, "mins?|minutes?": 1.0, "h|hrs?|hours?": 60.0, "days?": 1440.0}
_RATES = {"vph|vphpl|hourly": 60.0, "daily|vpd|aa?dt": 1440.0}
PERIOD = rf"(?:(?<![a-z\d])(?<!lane )(?<!class )(\d+) ?|\b)({'|'.join(_PERIODS)})\b"
"""The time that a flow is counted over, as in `count_15min` or `veh/h`."""
_MINUTES = {"minutes": r"\bmin(ute)?s?\b", "seconds": r"\b(s|sec(ond)?s?)\b", "hours": r"\b(h|hrs?|hours?)\b"}
_UNITS = {
    "flow": {"per-interval": r"\bcounts?\b|\binterval\b"},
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
    "time": _MINUTES | {"hours": f"{_MINUTES['hours']}|{HOUR}"},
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
    """The minutes of a heading such as `Flow (Veh/5 Minutes)` or `count_15min`."""
    lengths = (int(number) * _minutes_in(unit) for number, unit in re.findall(PERIOD, words(heading)) if number)
    return next(filter(None, lengths), None)


def stated_rate(heading: str) -> float | None:
    """The minutes that a flow is given per, whatever its interval: 60 for `count/h` and for `vph_15min`."""
    text = words(heading.replace("/", " per "))
    if found := re.search(rf"\b(?:per|veh\w*|pc[ue]s?) ({'|'.join(_PERIODS)})\b|\b(h|hr)$(?<!\d h)(?<!\d hr)", text):
        return _minutes_in(found[1] or found[2])
    return next((minutes for names, minutes in _RATES.items() if re.search(rf"\b({names})\b", text)), None)


def _minutes_in(unit: str) -> float:
    return next(minutes for names, minutes in _PERIODS.items() if re.fullmatch(names, unit))


def states_per_lane(heading: str) -> bool:
    return bool(re.search(r"\b(lane|ln|vphpl)\b", words(heading)))


def names_station(heading: str) -> bool:
    return bool(re.search(r"\b(segment|station|det(ector)?|sensor|site|vds|tmc)(id)?\b", words(heading)))
