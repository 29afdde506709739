"""The road network."""

from dataclasses import dataclass

from roadnet.road_rules import RoadRules
from roadnet.streets import Streets
from roadnet.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True, eq=False)
class Network:
    """Directed links between nodes. Code refers to links, nodes and zones by position; the ids are the user's."""

    link_ids: tuple[str, ...]
    tail: Indices
    head: Indices
    capacity: Floats
    """Vehicles per hour on the whole link; above 0."""
    free_minutes: Floats
    alpha: Floats
    power: Floats
    node_ids: tuple[str, ...]
    through: Flags
    """Per node. False for a centroid, where a route may only start or end."""
    zone_ids: tuple[str, ...]
    zone_nodes: Indices
    coordinates: Floats
    """Shape (nodes, 2): x and y, or NaN where unknown."""
    geographic: bool
    """Whether x and y are longitude and latitude."""
    rules: RoadRules | None = None
    """None where every vehicle may drive everywhere, and only time counts."""
    streets: Streets | None = None

    @property
    def links(self) -> int:
        return len(self.link_ids)

    @property
    def roads(self) -> int:
        """How many links are the user's. Any after them are turns."""
        return self.links - (self.rules.turn_links if self.rules else 0)

    @property
    def nodes(self) -> int:
        return len(self.node_ids)

    @property
    def zones(self) -> int:
        return len(self.zone_ids)
