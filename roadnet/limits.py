"""How large an input may be. Each limit is far above real use, and a reader refuses before it allocates."""

from dataclasses import dataclass

from roadnet.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str

    def check(self, count: float, where: object) -> None:
        if count > self.most:
            raise InputError(f"{where}: {count:,.0f} {self.unit}, and the limit is {self.most:,}.")


FILE_BYTES = Limit(2_000_000_000, "bytes")
SETTINGS_BYTES = Limit(10_000_000, "bytes")
ROWS = Limit(50_000_000, "rows")
LINKS = Limit(2_000_000, "links")
NODES = Limit(2_000_000, "nodes")
MATRIX_ZONES = Limit(20_000, "zones in a matrix")
SLOTS = Limit(1_440, "slots")
LINK_SLOTS = Limit(100_000_000, "links times slots")
PAIR_SLOTS = Limit(250_000_000, "origin-destination pairs times slots")
TRIPS = Limit(10_000_000_000, "trips")
FLEET_TRIPS = Limit(10_000_000, "trips of one fleet in one window")
FLEETS = Limit(10_000, "fleets")

LINK_RANGES = {"free_minutes": (0, 1e6), "capacity": (1e-6, 1e15), "alpha": (0, 1e15), "power": (0, 50)}
"""Beyond these, travel times overflow."""
UNLIMITED_CAPACITY = 1e6
"""Vehicles per hour on a link that never congests and states no capacity."""
