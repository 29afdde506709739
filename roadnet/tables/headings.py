"""Finding wanted columns among a file's headings."""

import difflib
from collections.abc import Mapping, Sequence

from roadnet.tables.cells import Sheet, heading_key
from roadnet.tables.units import Unit, split_unit
from roadnet.tables.wording import Caution, Problems, listed, quoted

_HARMLESS = ("zone", "count", "angle")
"""Kinds of unit that change no number."""


class Headings:
    """The arguments are those of `read_table`. `unwanted` holds the user's `ignore_columns`."""

    def __init__(
        self,
        columns: Mapping[str, Sequence[str]],
        chosen: Mapping[str, str | None],
        units: Mapping[str, str] | None = None,
        required: Sequence[str] = (),
        unwanted: Sequence[str] = (),
    ) -> None:
        self._chosen = {name: heading for name, heading in chosen.items() if heading is not None}
        self._units, self._required = units or {}, required
        self._known = {name: tuple(others) if name in others else (name, *others) for name, others in columns.items()}
        self._spellings = self._known | {name: (heading,) for name, heading in self._chosen.items()}
        # A heading that the user gave one meaning has no other.
        self._taken = set(map(heading_key, (*self._chosen.values(), *unwanted)))
        self._keys = {
            name: [key for key in map(heading_key, spellings) if name in self._chosen or key not in self._taken]
            for name, spellings in self._spellings.items()
        }
        self._any_key = set().union(*self._keys.values())

    def positions(self, cells: Sequence[str]) -> list[int]:
        return list(self._places(cells).values())

    def resolve(self, sheet: Sheet, required: Sequence[str], key: str | None = None) -> dict[str, int]:
        """Each name's position. Raises if a required or chosen column is absent, or if one is there twice."""
        places, problems = self._places(sheet.headings), Problems()
        keys = [heading_key(heading) for heading in sheet.headings]
        for name, place in places.items():
            heading, kind = sheet.headings[place], self._units.get(name)
            if keys.count(keys[place]) > 1:
                problems.append(f"{sheet.source}: two columns are headed {quoted(heading)}. Keep one.")
            if kind and (unit := self._new_unit(name, heading)) and unit.kind != kind:
                problems.append(
                    f"{sheet.source}: the column {quoted(heading)} is in {unit.name}, and {name} needs a unit of "
                    f"{kind}. Convert the column, or correct its heading."
                )
        unused = [heading for place, heading in enumerate(sheet.headings) if heading and place not in places.values()]
        for name in dict.fromkeys([*required, *self._chosen]):
            if name not in places:
                first, *others = self._spellings[name]
                also = f" (or {listed(others, 4)})" if others else ""
                near = difflib.get_close_matches(first, unused, n=1, cutoff=0.7)
                found = f"Is it {quoted(near[0])}?" if near else f"It has {listed(filter(None, sheet.headings), 12)}."
                if key and name not in self._chosen:
                    found += f" Name yours, as in {key} = {{ {name} = {quoted(near[0] if near else 'HEADING')} }}."
                problems.append(f"{sheet.source}: has no column {quoted(first)}{also}. {found}")
        problems.raise_any()
        return places

    def missing(self, places: Mapping[str, int]) -> dict[str, tuple[str, ...]]:
        """The spellings of the names that were not found."""
        return {name: spellings for name, spellings in self._spellings.items() if name not in places}

    def unheeded_units(self, sheet: Sheet, places: Mapping[str, int]) -> list[str]:
        """A Caution for each column that is read without regard to the unit in its heading."""
        return [
            Caution(
                f"{sheet.source}: the column {quoted(sheet.headings[place])} is read as {name}, and its values are not "
                f"converted from {unit.name}. If they need no converting, take the unit out of the heading."
            )
            for name, place in places.items()
            if name not in self._units and (unit := self._new_unit(name, sheet.headings[place]))
        ]

    def _new_unit(self, name: str, heading: str) -> Unit | None:
        """The heading's unit, unless it is harmless or part of a known spelling, as in `free_minutes`."""
        unit = split_unit(heading)[1]
        if unit is None or unit.kind in _HARMLESS:
            return None
        known = self._known.get(name, (name,))
        same = [spelling for spelling in known if heading_key(spelling) == heading_key(heading)]
        if same and unit.kind not in ("ratio", "money"):  # whose signs are no part of a key
            return None
        return None if any(split_unit(spelling)[1] == unit for spelling in (name, *same)) else unit

    def _places(self, cells: Sequence[str]) -> dict[str, int]:
        present = {heading_key(cell): place for place, cell in enumerate(cells) if len(cell) < 200}
        found = dict.fromkeys(self._keys, -1)
        # Each of a file's top rows is tried as the header, and most hold no heading at all.
        for name, keys in () if self._any_key.isdisjoint(present) else self._keys.items():
            found[name] = next((present[key] for key in keys if key in present), -1)
        free = (place for key, place in present.items() if key not in self._taken and place not in found.values())
        stems: dict[str, list[tuple[int, Unit]]] = {}
        for place in free:
            stem, unit = split_unit(cells[place])
            if unit is not None:
                rivals = stems.setdefault(heading_key(stem), [])
                rivals.insert(0 if unit.name == "local" else len(rivals), (place, unit))
        for name in [name for name, place in found.items() if place < 0 and stems]:
            # An optional column is taken only in a unit that is obeyed: `time_min` need be no time of day.
            kinds, any_kind = (*_HARMLESS, self._units.get(name)), name in self._required and name not in self._units
            fitting = (at for key in self._keys[name] for at, u in stems.get(key, ()) if any_kind or u.kind in kinds)
            found[name] = next(fitting, -1)
        return {name: place for name, place in found.items() if place >= 0}
