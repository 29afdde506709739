"""What an agent keeps of each window for the later ones: its trips' ids, hashed, and the routes that served."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from org_agent.archives import pack, unpack
from org_agent.operating.window_trips import first_start_minute, id_hashes
from org_agent.solver.pricing import ServedRoutes
from org_agent.trips.records import Trips
from protos.messages import Begin
from protos.wire.digest import digest
from roadnet.routes import Routes
from roadnet.support.arrays import Words
from roadnet.support.files import write_atomically
from roadnet.turns import without_turns

CARRY_FILE = "carry.npz"


class History:
    """Reads only the files of windows before this one, so a window that is replayed starts as it first did.

    A window that the fleet missed has no file. One from other roads or another line of windows is passed over.
    """

    def __init__(self, folder_of: Callable[[int], Path], begin: Begin) -> None:
        split, horizon = begin.model.network, begin.model.horizon
        network = without_turns(split)
        # Turn rules may change between windows. The ids then still count, and the routes no longer fit.
        self._turns = {} if split is network else {"turns": digest(split.tail, split.head).hex()}
        self._path = folder_of(begin.window) / CARRY_FILE
        first = first_start_minute(horizon, begin.window)
        self._key = digest(
            network.tail, network.head, network.through, network.zone_nodes, first, horizon.minutes
        ).hex()
        self.planned: dict[int, Words] = {}
        """The id hashes of each earlier window."""
        for number in range(1, begin.window):
            if (path := folder_of(number) / CARRY_FILE).exists():
                stored = unpack(path.read_bytes(), path, "key", "ids")
                if stored["key"] == self._key:
                    self.planned[number] = stored["ids"]
        self.served = ServedRoutes(np.zeros(0, np.int64), Routes.join([]))
        if self.planned:
            path = folder_of(max(self.planned)) / CARRY_FILE
            stored = unpack(path.read_bytes(), path)
            if str(stored.get("turns", "")) == self._turns.get("turns", ""):
                self.served = ServedRoutes(stored["pairs"], Routes(stored["starts"], stored["links"]))

    def keep(self, trips: Trips, served: ServedRoutes | None) -> None:
        served = served or self.served
        routes = {"pairs": served.pairs, "starts": served.routes.starts, "links": served.routes.links}
        write_atomically(self._path, pack(key=self._key, ids=id_hashes(trips.ids), **routes, **self._turns))
