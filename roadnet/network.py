"""The road network."""

from dataclasses import dataclass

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

    @property
    def links(self) -> int:
        return len(self.link_ids)

    @property
    def nodes(self) -> int:
        return len(self.node_ids)

    @property
    def zones(self) -> int:
        return len(self.zone_ids)
