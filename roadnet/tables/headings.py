"""Finding wanted columns among a file's headings."""

import difflib
from collections.abc import Mapping, Sequence

from roadnet.tables.sheets import Sheet, heading_key
from roadnet.tables.wording import Problems, listed, quoted


class Headings:
    def __init__(self, columns: Mapping[str, Sequence[str]], chosen: Mapping[str, str | None]) -> None:
        self._chosen = {name: heading for name, heading in chosen.items() if heading is not None}
        self._spellings = {
            name: tuple(others) if name in others else (name, *others) for name, others in columns.items()
        }
        self._spellings |= {name: (heading,) for name, heading in self._chosen.items()}
        # A heading that the user gave one meaning has no other.
        taken = set(map(heading_key, self._chosen.values()))
        self._keys = {
            name: [key for key in map(heading_key, spellings) if name in self._chosen or key not in taken]
            for name, spellings in self._spellings.items()
        }

    def positions(self, cells: Sequence[str]) -> list[int]:
        return list(self._places(cells).values())

    def resolve(self, sheet: Sheet, required: Sequence[str]) -> dict[str, int]:
        """Each name's position. Raises if a required or chosen column is absent, or if one is there twice."""
        places, problems = self._places(sheet.headings), Problems()
        keys = [heading_key(heading) for heading in sheet.headings]
        for place in places.values():
            if keys.count(keys[place]) > 1:
                problems.append(f"{sheet.source}: two columns are headed {quoted(sheet.headings[place])}. Keep one.")
        unused = [heading for place, heading in enumerate(sheet.headings) if heading and place not in places.values()]
        for name in dict.fromkeys([*required, *self._chosen]):
            if name not in places:
                first, *others = self._spellings[name]
                also = f" (or {listed(others, 4)})" if others else ""
                near = difflib.get_close_matches(first, unused, n=1, cutoff=0.7)
                found = f"Is it {quoted(near[0])}?" if near else f"It has {listed(filter(None, sheet.headings), 12)}."
                problems.append(f"{sheet.source}: has no column {quoted(first)}{also}. {found}")
        problems.raise_any()
        return places

    def _places(self, cells: Sequence[str]) -> dict[str, int]:
        present = {heading_key(cell): place for place, cell in enumerate(cells) if len(cell) < 200}
        found = {name: next((present[key] for key in keys if key in present), -1) for name, keys in self._keys.items()}
        return {name: place for name, place in found.items() if place >= 0}
