"""What an agent keeps of each window for the later ones: its trips' ids, hashed, and the routes that served."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from org_agent.archives import pack, unpack
from org_agent.operating.window_trips import day_of, day_zero, first_start_minute, id_hashes, on_day
from org_agent.solver.pricing import ServedRoutes
from org_agent.trips.records import Trips
from protos.messages import Begin
from protos.wire.digest import digest
from roadnet.routes import Routes
from roadnet.support.arrays import Words
from roadnet.support.files import write_atomically
from roadnet.tables.times import DAY
from roadnet.turns import without_turns

CARRY_FILE = "carry.npz"

KnownIds = dict[int, tuple[str, int, Words]]
"""For each window whose file was read: its key, its day and its ids `on_day`."""


class History:
    """Reads only the files of windows before this one, so a window that is replayed starts as it first did.

    It looks back no further than the day before, so its cost does not grow with the programme.
    A window that the fleet missed has no file. One from other roads or another line of windows is passed over.
    """

    def __init__(self, folder_of: Callable[[int], Path], begin: Begin, known: KnownIds | None = None) -> None:
        split, horizon, known = begin.model.network, begin.model.horizon, {} if known is None else known
        network = without_turns(split)
        # Turn rules may change between windows. The ids then still count, and the routes no longer fit.
        self._turns = {} if split is network else {"turns": digest(split.tail, split.head).hex()}
        self._path, zero = folder_of(begin.window) / CARRY_FILE, day_zero(begin.occasion)
        first, self._day = (
            0.0 if zero else first_start_minute(horizon, begin.window),
            zero + day_of(horizon.start_minute),
        )
        self._key = digest(
            network.tail, network.head, network.through, network.zone_nodes, first, horizon.minutes
        ).hex()

        recent = range(max(1, begin.window - math.ceil(2 * DAY / horizon.minutes)), begin.window)
        for number in [number for number in known if number not in recent]:
            del known[number]
        for number in recent:
            if number not in known and (path := folder_of(number) / CARRY_FILE).exists():
                stored = unpack(path.read_bytes(), path)
                day = int(stored.get("day", day_of(first + (number - 1) * horizon.minutes)))
                known[number] = str(stored["key"]), day, on_day(stored["ids"], day)
        own = {number: entry for number, entry in known.items() if entry[0] == self._key}
        self.planned = {number: ids for number, (_, day, ids) in own.items() if day >= self._day - 1}
        """The ids of each earlier window of this day and the last, `on_day`."""
        self.served = ServedRoutes(np.zeros(0, np.int64), Routes.join([]))
        if own and (path := folder_of(max(own)) / CARRY_FILE).exists():
            stored = unpack(path.read_bytes(), path)
            if str(stored.get("turns", "")) == self._turns.get("turns", ""):
                self.served = ServedRoutes(stored["pairs"], Routes(stored["starts"], stored["links"]))

    def keep(self, trips: Trips, served: ServedRoutes | None) -> None:
        served = served or self.served
        routes = {"pairs": served.pairs, "starts": served.routes.starts, "links": served.routes.links}
        content = pack(key=self._key, ids=id_hashes(trips.ids), day=self._day, **routes, **self._turns)
        write_atomically(self._path, content)
