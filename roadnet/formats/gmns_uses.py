"""Which kinds of vehicle a GMNS list of allowed uses admits."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.files import read_network_table
from roadnet.formats.options import NetworkSettings
from roadnet.support.arrays import Words
from roadnet.tables.ids import keyword
from roadnet.tables.sheets import heading_key
from roadnet.tables.table import Table
from roadnet.tables.wording import listed, quoted, suggestion
from roadnet.vehicles import BUS, CAR, MOST_KINDS, TRUCK, is_car, kind_of

NOBODY = np.uint64(2**64 - 1)
_EVERYONE = {"all", "any", "vehicle", "vehicles", "motor", "motor_vehicle", "motor_vehicles", "all_vehicles"}
_EVERYONE |= {"motorized", "motorised", "all_traffic", "general", "general_traffic", "general_purpose", "gp"}
_PRIVATE_CAR = re.compile(r"da|drive_?alone|driving|pkw|(private|passenger|light)_(car|vehicle)s?")
_USUAL_LETTERS = {"c": "car", "t": "transit", "w": "walk", "b": "bicycle"}
_WELL_KNOWN = {TRUCK, BUS, "walk", "bike", "bicycle", "transit"}


class UseDefinitions(NamedTuple):
    letters: dict[str, str]
    """The use that each letter stands for, where AequilibraE wrote the table."""
    pce: dict[str, float]


def read_use_definitions(settings: NetworkSettings, notes: list[str]) -> UseDefinitions:
    columns = {"use": ("mode_name",), "mode_id": (), "pce": ()}
    if (table := read_network_table(settings, "use_definition", columns, notes)) is None or "use" not in table:
        return UseDefinitions({}, {})
    uses, pce = table.text("use"), table.numbers("pce", np.nan, minimum=0, small=True).tolist()
    return UseDefinitions(
        {
            letter: use
            for letter, use in zip(table.text("mode_id"), uses, strict=True)
            if re.fullmatch("[A-Za-z]", letter)
        },
        {use: cars for use, cars in zip(uses, pce, strict=True) if cars >= 0},
    )


class Uses:
    """`tables` are all that have a column allowed_uses: the kinds are the car, the truck, the bus and all they name."""

    def __init__(self, settings: NetworkSettings, tables: Sequence[Table | None], notes: list[str]) -> None:
        self._letters = read_use_definitions(settings, notes).letters
        self._only_letters = tables[0] is not None and _holds_letters(tables[0])
        self._groups = _read_groups(settings, notes)
        lists = [self._split(uses) for table in tables if table is not None for uses in table.codes("allowed_uses")[0]]
        self._words = set().union(*lists, *self._groups.values()) - _EVERYONE
        named = set(map(kind_of, self._words))
        # These tools have one mode for all motor traffic, unless the modeller added others.
        from_osm = tables[0] is not None and "osmwayid" in map(heading_key, tables[0].headings)
        self._as_cars = {TRUCK, BUS} - named if self._letters or self._only_letters or from_osm else set()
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
        return np.array([self._barred(self._split(uses)) for uses in lists], np.uint64)[each]

    @property
    def wanted(self) -> np.uint64:
        """The bits of the car, and of the kinds that the scenario names."""
        return np.uint64(sum(1 << k for k, kind in enumerate(self.vehicles) if kind == CAR or kind in self._asked))

    def _split(self, uses: str) -> set[str]:
        letters = self._letters or (_USUAL_LETTERS if self._only_letters else {})
        spelled_out = kind_of(uses) in {CAR, TRUCK, BUS, *map(kind_of, letters.values())} and uses not in letters
        if letters and uses.isalpha() and not spelled_out and (self._only_letters or set(uses) <= letters.keys()):
            return {_name(letters.get(letter, f"mode {letter}")) for letter in uses}
        return {_name(letters.get(use, use)) for use in _split(uses)}

    def _barred(self, uses: set[str]) -> int:
        return sum(1 << k for k, names in enumerate(self._names) if uses and not uses & names)

    def _names_of(self, kind: str) -> set[str]:
        """The uses that admit it, with the groups that are built from them."""
        own = {kind, CAR} if is_car(kind) or kind in self._as_cars else {kind}
        names = _EVERYONE | {word for word in self._words if kind_of(word) in own}
        while more := {name for name, members in self._groups.items() if members & names} - names:
            names |= more
        return names


def _holds_letters(links: Table) -> bool:
    """As in AequilibraE's own table of links, or where lists such as "c" and "ctw" name no car in any other way."""
    if links.heading("allowed_uses") == "modes" and "direction" in links:
        return True
    lists = list(filter(None, links.codes("allowed_uses")[0]))
    return "c" in "".join(lists) and set("".join(lists)) <= _USUAL_LETTERS.keys()


def _read_groups(settings: NetworkSettings, notes: list[str]) -> dict[str, set[str]]:
    groups: dict[str, set[str]] = {}
    columns = {"use_group": (), "uses": ()}
    if (table := read_network_table(settings, "use_group", columns, notes, tuple(columns))) is not None:
        for name, members in zip(table.text("use_group"), table.text("uses"), strict=True):
            groups.setdefault(_name(name), set()).update(_split(members))
    return groups


def _split(uses: str) -> set[str]:
    """Commas part the uses, whose names may hold spaces. Spaces do so only between names that are plainly uses."""
    names = set(filter(None, map(_name, re.split(r"[^\w+\s-]", uses))))
    if len(names) == 1 and kind_of(uses) != CAR:
        words = {_name(word) for word in re.split(r"[\s-]+", uses)} - _EVERYONE - {""}
        if sum(is_car(kind_of(word)) or kind_of(word) in _WELL_KNOWN for word in words) > 1:
            return words
    return names


def _name(use: str) -> str:
    name = "_".join(re.findall(r"[\w+]+", keyword(use)))
    return CAR if _PRIVATE_CAR.fullmatch(name) else name
