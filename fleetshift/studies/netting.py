"""What one plan's realised losses cost when its trips are grouped into fewer or more fleets."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fleetshift.planning.results import Traffic
from fleetshift.studies.participants import lots
from fleetshift.studies.sweep import Grouping
from org_agent.agent import FleetAgent
from roadnet.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Losses:
    """An element for each trip that uses a link."""

    dollars: Floats
    """Time on the assigned route after rerouting, less that same trip's fastest baseline time. Gains are negative."""
    fleet: Ints
    lots: Floats

    @staticmethod
    def of(agents: Iterable[FleetAgent], planned: Traffic) -> "Losses":
        dollars, drawn = [], []
        for agent in agents:
            window = agent.window
            # A result ends at the last slot that an assigned route loads, and has no turns, whose times are fixed.
            link_minutes = window.terms.model.link_minutes.copy()
            link_minutes[: len(planned.minutes), : planned.minutes.shape[1]] = planned.minutes
            dollars.append(window.book.dollars_per_minute * window.assignment.lost_minutes(link_minutes.ravel()))
            drawn.append(lots(window.trips, f"fleet of {agent.name}")[window.book.groups.members])
        fleet = np.repeat(np.arange(len(dollars)), [len(part) for part in dollars])
        return Losses(np.concatenate(dollars), fleet, np.concatenate(drawn))

    def realised_cost(self, grouping: Grouping) -> float:
        """Σ over fleets of max(0, the fleet's net loss). Ten fleets split into the hundred, and so on."""
        if grouping == "drivers":
            owners = np.arange(len(self.dollars))
        elif grouping == "own":
            owners = self.fleet
        else:
            owners = np.unique(np.floor(self.lots * grouping), return_inverse=True)[1]
        return float(np.maximum(np.bincount(owners, self.dollars), 0.0).sum())
