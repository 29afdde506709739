"""What each trip drives: the columns `vehicle` and `pce`."""

from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from roadnet.network import Network
from roadnet.support.arrays import Floats, Indices
from roadnet.tables.table import Table
from roadnet.tables.unread import NO_CARS
from roadnet.tables.wording import Caution, listed, quoted
from roadnet.vehicles import MOST_PCE

VEHICLE_COLUMNS = {
    "vehicle": ("vehicle_type", "vehicle_class", "vehicle_kind", "veh_type"),
    "pce": ("pcu", "passenger_car_equivalent"),
}
MOST_PCES = 50
"""Each distinct one takes a search of its own."""


def read_kinds(table: Table, network: Network, named: bool) -> Indices | None:
    """As in `Trips`. A network that tells no kinds apart needs none. `named` says that the user chose the column."""
    if "vehicle" not in table:
        return None
    if (rules := network.rules) is None or len(rules.vehicles) == 1:
        kinds_named = table.spelled("vehicle").drop_null().unique()[:1000].to_pylist()
        if others := sorted(filter(NO_CARS.match, kinds_named)):
            heading = quoted(table.heading("vehicle"))
            table.notes.append(
                Caution(
                    f"{table.source}: trips whose {heading} is {listed(others)} count as cars. To read only some "
                    f'rows, set where = {{ {heading} = "VALUE" }}. To keep all, set ignore_columns = [{heading}].'
                )
            )
        return None
    words, each = table.codes("vehicle")
    kinds, blank = np.array([rules.vehicle_of(word) for word in words], np.int32)[each], table.blank("vehicle")
    if not (named or blank.all() or (kinds[~blank] >= 0).any() or _any_near(words, rules.vehicles)):
        heading = quoted(table.heading("vehicle"))  # It may well hold plates or models.
        table.notes.append(
            Caution(
                f"{table.source}: {heading} holds none of the network's kinds of vehicle ({listed(rules.vehicles)}), "
                f"so every trip drives the fleet's vehicle. If that is right, set ignore_columns = [{heading}]."
            )
        )
        return None
    problem = f"is none of the network's kinds of vehicle, which are {listed(rules.vehicles, 12)}"
    advice = "Correct it, or list the column in ignore_columns if it holds something else."
    table.require(blank | (kinds >= 0), "vehicle", problem, advice, naming="vehicle")
    return np.where(blank, np.int32(-1), kinds)


def _any_near(words: Sequence[str], kinds: Sequence[str]) -> bool:
    return any(get_close_matches(word.lower(), kinds, 1, 0.75) for word in words[:1000])


def read_pces(table: Table) -> Floats | None:
    if "pce" not in table:
        return None
    pces = table.numbers("pce", np.nan, minimum=0.1, small=True)
    table.require(
        ~(pces > MOST_PCE), "pce", f"is above {MOST_PCE:g}, and should count the cars that one vehicle equals"
    )
    first_rows = np.sort(np.unique(pces, return_index=True)[1])
    problem = f"is one of more than {MOST_PCES} different values"
    table.require(~np.isin(np.arange(len(pces)), first_rows[MOST_PCES:]), "pce", problem, "Round them.")
    return pces
