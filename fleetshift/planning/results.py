"""What `baseline` and `plan` return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Traffic:
    """Vehicles that enter each link in each slot, and the link's time then. Both have shape (slots, links)."""

    volume: Floats
    minutes: Floats

    @property
    def total_minutes(self) -> float:
        return float((self.volume * self.minutes).sum())

    def on_roads(self, network: Network) -> "Traffic":
        """Without the network's turns."""
        return Traffic(self.volume[:, : network.roads], self.minutes[:, : network.roads])


@dataclass(frozen=True, eq=False)
class BaselineResult:
    summary: dict[str, Any]
    """The content of summary.json."""
    network: Network
    horizon: Horizon
    baseline: Traffic

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @cached_property
    def links(self) -> pd.DataFrame:
        """The content of links.csv."""
        return with_names(link_table(self.network, {"baseline": self.baseline}), self.network)


@dataclass(frozen=True, eq=False)
class PlanResult(BaselineResult):
    planned: Traffic
    history: pd.DataFrame
    """A row per round: `round`, `search`, `saving_minutes`, `bound_saving_minutes`, `payment`, `budget_price`."""
    read_assignments: Callable[[str], pd.DataFrame] | None = field(default=None, repr=False)
    settled: Traffic | None = None
    """Once other drivers have adapted. None if interrupted, or if masked with an agent of an older release."""

    def assignments(self, fleet: str) -> pd.DataFrame:
        """A fleet's assignments.csv. Only a local run has them at hand: elsewhere they stay with the agents."""
        names = [row["name"] for row in self.summary["fleets"]]
        if fleet not in names:
            raise InputError(f'"{fleet}" is not a fleet of this plan (fleets: {", ".join(names[:10])}).')
        if self.read_assignments is None:
            raise InputError("Each agent keeps its own assignments. Read fleets/NAME/assignments.csv in the output.")
        return self.read_assignments(fleet)

    @cached_property
    def links(self) -> pd.DataFrame:
        table = link_table(self.network, {"baseline": self.baseline, "planned": self.planned})
        table = table.assign(settled_volume=np.nan, settled_minutes=np.nan)
        if (settled := self.settled) is not None:
            table = table.assign(settled_volume=settled.volume.ravel(), settled_minutes=settled.minutes.ravel())
        return with_names(table, self.network)

    @property
    def fleets(self) -> pd.DataFrame:
        return pd.DataFrame(self.summary["fleets"])


class PlanKept(KeyboardInterrupt):
    """Ctrl-C came once the routes and the payments were complete. They are written, and are in `result`."""

    def __init__(self, result: PlanResult) -> None:
        super().__init__()
        self.result = result


def link_table(network: Network, states: Mapping[str, Traffic]) -> pd.DataFrame:
    slots = len(states["baseline"].volume)
    links = np.tile(np.arange(network.links), slots)
    nodes = pd.array(network.node_ids, dtype="str")
    columns: dict[str, Any] = {
        "link_id": pd.array(network.link_ids, dtype="str").take(links),
        "from_node": nodes.take(network.tail[links]),
        "to_node": nodes.take(network.head[links]),
        "slot": np.repeat(np.arange(slots), network.links),
    }
    columns |= {f"{name}_volume": state.volume.ravel() for name, state in states.items()}
    columns |= {f"{name}_minutes": state.minutes.ravel() for name, state in states.items()}
    return pd.DataFrame(columns)


def with_names(table: pd.DataFrame, network: Network) -> pd.DataFrame:
    """A `link_table` with a last column `name`, if the network names its streets."""
    if network.streets is None or not network.streets.names:
        return table
    return table.assign(name=pd.array(network.streets.names, dtype="str").take(np.arange(len(table)) % network.links))
