"""Trips in the JSON of the Mobility Data Specification (MDS), as a table.

Up to version 1.2 they lie under `data.trips`, and each has a `route` of GeoJSON points. From 2.0 they lie under
`trips`, with a `start_location` and an `end_location`. Times count from 1970 in UTC.
"""

import json
import re
from collections import deque
from typing import Any

import numpy as np
import pyarrow as pa

from roadnet import limits
from roadnet.errors import InputError
from roadnet.tables.cells import Chooser, Sheet, tidy
from roadnet.tables.foreign import JSON_ADVICE
from roadnet.tables.wording import Caution

_ENDS = ("start_lng", "start_lat", "end_lng", "end_lat")
_AXES = (("lng", "lon", "longitude"), ("lat", "latitude"))
_BETWEEN_PAGES = re.compile(r"\s*")


def read_mds(source: str, text: str, choose: Chooser) -> Sheet:
    """One response, several in a row or in a list, or the bare trips. Row 1 is the first trip."""
    # Each object, list and value becomes an object of Python's.
    limits.require_memory(2 * len(text) + 250 * (text.count("{") + text.count("[")) + 70 * text.count(","), source)
    pages = _pages(source, text)
    trips = [trip for page in pages for trip in _trips_of(page)]
    objects = all(isinstance(trip, dict) for trip in trips)
    headings = list(dict.fromkeys(key for trip in trips for key in trip)) if objects else []
    if trips and not ("start_time" in headings and {"start_location", "route"}.intersection(headings)):
        raise InputError(f"{source}: this is JSON, and the only JSON that is read is trips in MDS. {JSON_ADVICE}.")
    headings = [
        key for key in headings or ["start_time"] if key not in ("start_location", "end_location", "route", *_ENDS)
    ]
    ends = dict(zip(_ENDS, zip(*map(_ends, trips), strict=True) if trips else [()] * 4, strict=True))
    headings += _ENDS
    sheet = Sheet(source, headings, {}, np.arange(1, len(trips) + 1), epoch_times=True)
    for place in sorted(set(choose(headings))):
        cells = ends.get(headings[place]) or [trip.get(headings[place]) for trip in trips]
        spelled = [None if cell is None else str(cell).encode(errors="replace") for cell in cells]
        sheet.columns[place] = tidy(pa.array(spelled, pa.string()))
    if pages and _at(pages[-1], "links", "next"):
        advice = "Put the later pages after it in the file."
        sheet.notes.append(Caution(f"{source}: ends with a link to a next page, so trips may be missing. {advice}"))
    return sheet


def _pages(source: str, text: str) -> list[Any]:
    pages, at, decoder = list[Any](), 0, json.JSONDecoder()
    try:
        while (blank := _BETWEEN_PAGES.match(text, at)) and blank.end() < len(text):
            page, at = decoder.raw_decode(text, blank.end())
            pages += page if isinstance(page, list) else [page]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: the JSON is damaged or cut off ({error}).") from None
    return pages


def _trips_of(page: Any) -> list[Any]:
    """Archives and data portals wrap a response in keys of their own."""
    if not isinstance(page, dict) or "route" in page or "start_location" in page:
        return [page]
    within = deque[Any]([page])
    while within:
        for key, value in within.popleft().items():
            if isinstance(value, list) and (key == "trips" or _at(value, 0, "start_time") is not None):
                return value
            if isinstance(value, dict):
                within.append(value)
    return [page]


def _ends(trip: dict[str, Any]) -> tuple[Any, ...]:
    if "start_location" in trip:
        return *_point(trip["start_location"]), *_point(trip.get("end_location"))
    route = trip.get("route")
    points = _at(route, "features") or _at(route, "coordinates") or _at(route, "geometry", "coordinates") or route
    if not isinstance(points, list) or len(points) < 2:
        return (None,) * 4
    # The specification does not promise their order.
    if all(isinstance(_at(point, "properties", "timestamp"), int | float) for point in points):
        points = sorted(points, key=lambda point: point["properties"]["timestamp"])
    return *_point(points[0]), *_point(points[-1])


def _point(place: Any) -> tuple[Any, ...]:
    """From named axes, a GeoJSON point or feature, or a bare pair."""
    if isinstance(place, dict) and ("lat" in place or "latitude" in place):
        return tuple(next((place[key] for key in keys if key in place), None) for keys in _AXES)
    pair = _at(place, "geometry", "coordinates") or _at(place, "coordinates") or place
    return (_at(pair, 0), _at(pair, 1)) if isinstance(pair, list) else (None, None)


def _at(value: Any, *path: str | int) -> Any:
    try:
        for step in path:
            value = value[step]
    except (LookupError, TypeError):
        return None
    return value
