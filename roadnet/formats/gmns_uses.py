"""Which kinds of vehicle a GMNS list of allowed uses admits."""

import re
from collections.abc import Iterable

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.options import NetworkSettings
from roadnet.support.arrays import Words
from roadnet.tables.ids import keyword
from roadnet.tables.table import Table, read_table
from roadnet.tables.text import find_file
from roadnet.tables.wording import listed, quoted, suggestion
from roadnet.vehicles import BUS, CAR, MOST_KINDS, TRUCK, is_car, kind_of

NOBODY = np.uint64(2**64 - 1)
_EVERYONE = {"all", "any", "vehicle", "vehicles", "motor", "motor_vehicle"}


class Uses:
    """`tables` are all that have a column allowed_uses: the kinds are the car, the truck, the bus and all they name."""

    def __init__(self, settings: NetworkSettings, tables: Iterable[Table | None]) -> None:
        self._groups = _read_groups(settings)
        lists = [_split(uses) for table in tables if table is not None for uses in table.codes("allowed_uses")[0]]
        self._words = set().union(*lists, *self._groups.values()) - _EVERYONE
        named = set(map(kind_of, self._words))
        self._asked = [kind_of(word) for word in settings.vehicles]
        first = [CAR, TRUCK, BUS, *(kind for kind in self._asked if kind in named)]
        self.vehicles = tuple(dict.fromkeys([*first, *sorted(named)]))[:MOST_KINDS] if named else (CAR,)
        self._names = [self._names_of(kind) for kind in self.vehicles]
        for word, kind in zip(settings.vehicles, self._asked, strict=True):
            if named and kind not in self.vehicles and not is_car(kind):
                raise InputError(
                    f"{settings.path}: the vehicle {quoted(word)} is none of this network's uses, which are "
                    f"{listed(self.vehicles, 12)}.{suggestion(kind, self.vehicles)}"
                )

    def barred(self, table: Table) -> Words:
        """Per row, as in `RoadRules`. A blank list admits everybody."""
        lists, each = table.codes("allowed_uses")
        return np.array([self._barred(_split(uses)) for uses in lists], np.uint64)[each]

    @property
    def wanted(self) -> np.uint64:
        """The bits of the car, and of the kinds that the scenario names."""
        return np.uint64(sum(1 << k for k, kind in enumerate(self.vehicles) if kind == CAR or kind in self._asked))

    def _barred(self, uses: set[str]) -> int:
        return sum(1 << k for k, names in enumerate(self._names) if uses and not uses & names)

    def _names_of(self, kind: str) -> set[str]:
        """The uses that admit it, with the groups that are built from them."""
        own = {kind, CAR} if is_car(kind) else {kind}
        names = _EVERYONE | {word for word in self._words if kind_of(word) in own}
        while more := {name for name, members in self._groups.items() if members & names} - names:
            names |= more
        return names


def _read_groups(settings: NetworkSettings) -> dict[str, set[str]]:
    groups: dict[str, set[str]] = {}
    if path := find_file(settings.path, r"use_group\.csv"):
        table = read_table(path, {"use_group": (), "uses": ()}, ("use_group", "uses"), settings)
        for name, members in zip(table.text("use_group"), table.text("uses"), strict=True):
            groups.setdefault(keyword(name), set()).update(_split(members))
    return groups


def _split(uses: str) -> set[str]:
    return set(re.findall(r"[\w+]+", keyword(uses)))
