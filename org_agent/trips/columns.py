"""The headings that a trips file may have."""

from collections.abc import Mapping, Sequence

from org_agent.trips.options import TripColumns
from org_agent.trips.vehicles import VEHICLE_COLUMNS
from roadnet.errors import InputError
from roadnet.formats.demand_tables import DESTINATION_HEADINGS, ORIGIN_HEADINGS
from roadnet.tables.cells import heading_key
from roadnet.tables.headings import Headings
from roadnet.tables.table import Table
from roadnet.tables.wording import listed

_ENDS = {
    "origin": ("origin", "pickup", "pickup_centroid", "start", "from", "orig", "o", "pu"),
    "destination": ("destination", "dropoff", "dropoff_centroid", "end", "to", "dest", "d", "do"),
}
_AXES = {"longitude": ("longitude", "lon", "lng", "long"), "latitude": ("latitude", "lat")}
_PLACES = ("", "_location", "_point", "_block")
PLACE_COLUMNS: dict[str, tuple[str, ...]] = {
    "origin": (*ORIGIN_HEADINGS, "pickup_zone", "start_zone", "PULocationID", "pickup_location_id"),
    "destination": (*DESTINATION_HEADINGS, "dropoff_zone", "end_zone", "DOLocationID", "dropoff_location_id"),
    "origin_area": ("pickup_community_area",),
    "destination_area": ("dropoff_community_area",),
} | {
    f"{end}_{axis}": tuple(f"{prefix}{of}_{word}" for of in _PLACES for prefix in prefixes for word in words)
    for end, prefixes in _ENDS.items()
    for axis, words in _AXES.items()
}
_SHAPE_WORDS = ("point", "location", "geometry", "geom", "wkt", "coordinates", "coords", "position", "latlng", "latlon")
_SHAPES = {
    **{f"{end}_point": [f"{prefix}_{word}" for prefix in _ENDS[end] for word in _SHAPE_WORDS] for end in _ENDS},
    "polyline": [
        *("encoded_polyline", "route_polyline", "trip_polyline", "overview_polyline", "linestring", "trajectory"),
        *("route_geometry", "geometry", "wkt", "geom", "the_geom", "shape", "route", "path"),
    ],
}
_CHICAGO_DEPARTURE = "trip_start_timestamp"
_COMPANY = {
    "company": (
        "hvfhs_license_num",
        "fleet",
        "operator",
        "provider",
        "dispatching_base_num",
        "VendorID",
        "provider_name",
        "provider_id",
    )
}
_COLUMNS = (
    PLACE_COLUMNS
    | VEHICLE_COLUMNS
    | _SHAPES
    | {
        "trip_id": ("ride_id", "order_id", "unique_key", "id", "trip"),
        "departure": (
            *("departure_time", "depart_time", "depart", "departure_datetime", "departure_timestamp"),
            *("pickup_datetime", "tpep_pickup_datetime", "lpep_pickup_datetime", "trip_pickup_datetime", "pickup_time"),
            *(_CHICAGO_DEPARTURE, "start_time", "started_at", "start_datetime", "timestamp", "time"),
            *("dep_time", "started_on", "start_timestamp", "pickup_timestamp", "trip_start_time"),
        ),
        "departure_date": ("pickup_date", "start_date", "trip_date", "date"),
        "earliest": (),
        "latest": (),
        "forecast": ("is_forecast",),
        "max_detour": ("max_detour_factor", "detour_factor", "detour_limit", "maximum_detour", "max_detour_ratio"),
        "trip_count": ("number_of_trips", "num_trips", "n_trips", "trips", "vehicles", "volume", "count"),
    }
)
_UNITS = {"max_detour": "ratio", "departure": "time"}
_OPTIONAL = ("trip_id", "departure_date", "vehicle", "pce")
IGNORED = (
    *("*direction*", "dir", "*period*", "tod", "time_of_day", "day_type", "dist*", "speed*"),
    *("pay*", "fare*", "book*", "hail*", "order*"),
)
"""A trip's own time and ends say all that these could, or they tell how it was sold."""


class TripHeadings(Headings):
    def __init__(self, columns: TripColumns, unwanted: Sequence[str], companies: bool) -> None:
        self.required = ("departure", "company") if companies else ("departure",)
        known = {**_COLUMNS, **(_COMPANY if companies else {})}
        super().__init__(known, columns.model_dump(), _UNITS, self.required, unwanted)

    def missing(self, places: Mapping[str, int]) -> dict[str, tuple[str, ...]]:
        """Other ways to give a trip's ends are not missed."""
        return {name: spellings for name, spellings in super().missing(places).items() if name in _OPTIONAL}

    def _places(self, cells: Sequence[str]) -> dict[str, int]:
        """Shapes are long, and are read only where they are needed or named."""
        places = super()._places(cells)
        if all(end in places or f"{end}_longitude" in places for end in _ENDS):
            return {name: place for name, place in places.items() if name not in _SHAPES or name in self._chosen}
        return places


def from_chicago(table: Table) -> bool:
    return heading_key(table.heading("departure")) == heading_key(_CHICAGO_DEPARTURE)


def require_places(table: Table) -> None:
    for end in _ENDS:
        single = any(name in table for name in (end, f"{end}_area", f"{end}_point", "polyline"))
        if not (single or all(f"{end}_{axis}" in table for axis in _AXES)):
            raise InputError(
                f'{table.source}: has no column "{end}", nor "{end}_longitude" and "{end}_latitude", nor "{end}_point" '
                f'or "polyline". It has {listed(filter(None, table.headings), 12)}. Name yours, as in '
                f'columns = {{ {end} = "HEADING" }}, or {end}_longitude and {end}_latitude likewise.'
            )
