"""The unit or time zone that a heading ends in, as in `Length (km)`, `speed_mph` or `pickup_time_utc`."""

import re
import unicodedata
import zoneinfo
from functools import lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    name: str
    kind: str
    """One of length, speed, time, ratio, flow, money, count, angle and zone."""
    size: float = 1.0
    """In kilometres, km/h, minutes, wholes, vehicles per hour or dollars."""


_HOUR, _VEHICLES = "(per )?(h|hrs?|hour)", "(veh|vehs|vehicles|pc[eu]?s?|cars|trips)"
_KILOMETRES, _MILES, _METRES = "(kms?|kilomet(re|er)s?)", "mi(les?)?", "(m|met(re|er)s?)"
_LANE = "(per )?(ln|lane)"
# Patterns apply to a heading's last words.
_SPELLINGS = {
    Unit("km/h", "speed"): f"kph|kmp?h|{_KILOMETRES} {_HOUR}",
    Unit("mph", "speed", 1.609344): f"mph|{_MILES} {_HOUR}",
    Unit("m/s", "speed", 3.6): f"mps|{_METRES} (per )?(s|sec|second)",
    Unit("per-hour-per-lane", "flow"): f"(v|pc)phpl|({_VEHICLES} |(?=per ))({_HOUR} {_LANE}|{_LANE} {_HOUR})",
    Unit("per-lane", "flow"): f"({_VEHICLES} )?per lane",
    Unit("per-hour", "flow"): f"(v|pc)ph|hourly|({_VEHICLES} |(?=per )){_HOUR}",
    Unit("per-day", "flow", 1 / 24): f"vpd|daily|({_VEHICLES} |(?=per ))(per )?(d|day)",
    Unit("kilometres", "length"): _KILOMETRES,
    Unit("miles", "length", 1.609344): _MILES,
    Unit("metres", "length", 0.001): _METRES,
    Unit("feet", "length", 0.0003048): "ft|feet|foot",
    Unit("minutes", "time"): "min(ute)?s?",
    Unit("seconds", "time", 1 / 60): "s|sec(ond)?s?",
    Unit("milliseconds", "time", 1 / 60_000): "ms|millis(econds)?",
    Unit("hours", "time", 60.0): "h|hrs?|hours?",
    Unit("percent", "ratio", 0.01): "pct|perc|per ?cent(age)?",
    Unit("dollars", "money"): "usd|dollars?",
    Unit("cents", "money", 0.01): "cents?",
    Unit("vehicles", "count"): "vehs?",
    Unit("degrees", "angle"): "deg(rees)?|wgs ?84",
    Unit("UTC", "zone"): "utc|gmt|zulu",
    Unit("local", "zone"): "local( time)?",
}
UNITS = {unit.name: unit for unit in _SPELLINGS}
ZONE_LETTERS = (
    *("EST", "EDT", "ET", "CST", "CDT", "MST", "MDT", "PST", "PDT", "AKST", "AKDT", "HST", "BST", "CET", "CEST"),
    *("EET", "EEST", "IST", "JST", "KST", "MSK", "AEST", "AEDT", "AWST", "NZST", "NZDT"),
)
"""Those that are seldom other words."""
_ENDINGS = {unit: re.compile(rf"(.+?) (in )?({spelling})") for unit, spelling in _SPELLINGS.items()} | {
    Unit(letters, "zone"): re.compile(rf"(.+?) (in )?{letters.lower()}") for letters in ZONE_LETTERS
}
_OFFSET = re.compile(r"(?i)(.+?)[\W_]+(?:utc|gmt) ?([+-])(\d\d?):?(\d\d)?[\])]?")
_NAMED_ZONE = re.compile(r"(.+?) *[\[(]([A-Z]\w+/[\w/-]+)[\])]")


def words(heading: str) -> str:
    """`AvgSpeed (km/h)` becomes `avg speed km h`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading))
    spaced = spaced.replace("%", " pct ").replace("$", " usd ").replace("¢", " cents ").replace("°", " deg ")
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


@lru_cache(maxsize=4096)
def split_unit(heading: str) -> tuple[str, Unit | None]:
    """The heading without its unit, and the unit. A zone's name is UTC, local, -06:00, EST or America/Chicago."""
    if len(heading) > 200 or not any(map(str.isalpha, heading)):
        return heading, None
    if (offset := _OFFSET.fullmatch(heading)) and int(offset[3]) < 15 and int(offset[4] or 0) < 60:
        name = f"{offset[2]}{int(offset[3]):02d}:{offset[4] or '00'}"
        return offset[1], Unit("UTC" if name[1:] == "00:00" else name, "zone")
    if (named := _NAMED_ZONE.fullmatch(heading)) and named[2] in zoneinfo.available_timezones():
        return named[1], Unit(named[2], "zone")
    spelled = re.sub(r"^(utc|gmt|local|pct|percent) (.+)", r"\2 \1", words(heading))
    for unit, ending in _ENDINGS.items():
        if found := ending.fullmatch(spelled):
            return found[1], unit
    return heading, None


def stated_zone(heading: str) -> str | None:
    """The time zone that a heading of times names anywhere, as in `pickup_utc_time` or `Start (Eastern Time)`."""
    if (unit := split_unit(heading)[1]) and unit.kind == "zone":
        return unit.name
    if named := re.search(r" ([cmp]t|eastern|central|mountain|pacific)( standard| daylight)?( time)?$", words(heading)):
        return f"{named[1][0].upper()}T"
    return "UTC" if re.search(r"\b(utc|gmt)\b", words(heading)) else None


def convert(unit: str, to: str) -> float:
    """The factor from one unit to another of its kind: `convert("miles", "metres")` is 1609.344."""
    return UNITS[unit].size / UNITS[to].size
