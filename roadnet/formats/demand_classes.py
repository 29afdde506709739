"""Trips by class of vehicle, and how many cars each class counts as."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.flows import Flows, added_up
from roadnet.support.arrays import Floats, Indices
from roadnet.tables.wording import counted, listed, quoted
from roadnet.vehicles import BUS, TRUCK, is_car, kind_of

_NO_VEHICLE = re.compile(
    r"(walk|ped|foot|bik|bicyc|cycl|e_?bike|e?_?scooter|transit|public_trans|rail|train|tram|metro|subway|ferry).*"
    r"|pt|w|on_foot|light_rail|non_?motori[sz]ed|ride|(car|auto|bus)_(passenger|pax|rider)s?"
)
_MORE_CARS = re.compile(
    r"da|drive_?alone|(sr|shared_?ride)_?[23]\+?|hov_?[23]\+?|carpool|(car|auto)_driver|driving|pkw|pc"
)


@dataclass(frozen=True)
class Classes:
    chosen: Mapping[str, float] = field(default_factory=dict)
    """The scenario's `pce`."""
    stated: Mapping[str, float] = field(default_factory=dict)
    """What the network's files say."""

    def cars(
        self, source: str, names: list[str], each: Indices, trips: Floats, own: Floats, notes: list[str], column: str
    ) -> Floats:
        """How many cars each entry's trips count as. Its class is `names[each]`, and `own` is its own pce or NaN."""
        chosen, stated = ({_kind(name): pce for name, pce in table.items()} for table in (self.chosen, self.stated))
        kinds = list(map(_kind, names))
        # A walker's pce in a file is for the pavement, and a transit rider's is the bus's.
        first = np.array([chosen.get(kind, 0.0 if _NO_VEHICLE.fullmatch(kind) else np.nan) for kind in kinds])
        last = np.array([stated.get(k, 1.0 if _counts_as_car(k) else np.nan) for k in kinds])
        pce = np.where(np.isnan(first[each]), np.where(np.isnan(own), last[each], own), first[each])
        totals = np.bincount(each, trips, len(names)).astype(np.float64)
        if unknown := [names[kind] for kind in np.unique(each[np.isnan(pce) & (trips > 0)])]:
            example = f"pce = {{ {quoted(unknown[0])} = 2 }} under [demand]"
            if (totals > 0).sum() > 1:
                choose = (
                    f" To read only some, set where = {{ {quoted(column)} = {quoted(names[0])} }}, and if all are "
                    f"cars, ignore_columns = [{quoted(column)}]."
                ) * bool(column)
                raise InputError(
                    f"{source}: holds trips of the classes {listed(names)}, and nothing says how many cars a trip of "
                    f"{listed(unknown)} counts as. Say so as in {example}, where 0 leaves a class out.{choose}"
                )
            if unknown[0]:
                notes.append(f"{source}: a trip of {quoted(unknown[0])} counts as one car. If not, set {example}.")
        pce = np.nan_to_num(pce, nan=1.0)
        if idle := [name for name in self.chosen if _kind(name) not in kinds]:
            notes.append(f"{source}: has no class {listed(idle)}, so its pce under [demand] has no effect.")
        _note(source, names, totals, np.bincount(each, trips * pce, len(names)).astype(np.float64), notes)
        return pce

    def among(self, names: Iterable[str]) -> list[str]:
        """The columns or matrices that are classes of vehicle."""
        known = {*map(_kind, self.chosen), TRUCK, BUS}
        return [name for name in names if (len(name) > 1 and _counts_as_car(_kind(name))) or _kind(name) in known]

    def names_any(self, names: Iterable[str]) -> bool:
        """Whether the scenario gives one of them a pce."""
        return not set(map(_kind, self.chosen)).isdisjoint(map(_kind, names))

    def summed(self, source: str, parts: Sequence[Flows], names: list[str], notes: list[str]) -> Flows:
        """Tables of one class each, in cars."""
        flows, distinct = added_up(parts), list(dict.fromkeys(names))
        each = np.repeat([distinct.index(name) for name in names], [len(part.volumes) for part in parts]).astype(
            np.int32
        )
        cars = self.cars(source, distinct, each, flows.volumes, np.full(len(each), np.nan), notes, "")
        return replace(flows, volumes=flows.volumes * cars, classes=each if len(parts) == 1 else flows.classes).take(
            cars > 0
        )


def not_cars(headings: Iterable[str]) -> list[str]:
    """Those that name trips of other vehicles than cars, or of none."""
    kinds = {heading: _kind(heading) for heading in headings if len(heading) > 1}
    return [
        name for name, kind in kinds.items() if kind in (TRUCK, BUS) or (kind.isalpha() and _NO_VEHICLE.fullmatch(kind))
    ]


def _kind(name: str) -> str:
    """As a heading, a class may be `truck_trips`."""
    return kind_of(re.sub(r"(?i)[ _](trips|volume|demand|flow)$|^(trips|volume|demand|flow)[ _]", "", name))


def _counts_as_car(kind: str) -> bool:
    return is_car(kind) or _MORE_CARS.fullmatch(kind) is not None


def _note(source: str, names: list[str], trips: Floats, cars: Floats, notes: list[str]) -> None:
    if (dropped := (cars == 0) & (trips > 0)).any():
        notes.append(
            f"{source}: left out {counted(trips[dropped].sum(), 'trip')} that are not by car: "
            f"{listed(names[kind] for kind in np.flatnonzero(dropped))}. To count them, set pce under [demand]."
        )
    kept = np.flatnonzero(cars > 0)
    if not np.allclose(cars[kept], trips[kept]):
        weights = ", ".join(f"{quoted(names[k] or 'all')} {cars[k] / trips[k]:.3g}" for k in kept[:8])
        notes.append(
            f"{source}: by their passenger-car equivalents (pce: {weights}), {counted(trips[kept].sum(), 'trip')} "
            f"count as {counted(cars.sum(), 'car')}. Totals of trips and of time are therefore in cars."
        )
    elif len(kept) > 1:
        notes.append(f"{source}: added up the classes {listed(names[kind] for kind in kept)}, a trip as one car.")
