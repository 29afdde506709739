"""An account of the files that were read, and of which of their columns were used."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from roadnet.tables.sources import names_in

_OPEN: ContextVar[tuple["Inventory", ...]] = ContextVar("inventories", default=())


@dataclass
class Inventory:
    _files: dict[str, list[tuple[Sequence[str], Collection[int]]]] = field(default_factory=dict)

    @property
    def files(self) -> dict[str, dict[str, bool]]:
        """For each file in the order of reading, its headings, and whether any reader used the column."""
        return {
            source: {
                heading: any(place in used for headings, used in readings if headings == readings[-1][0])
                for place, heading in enumerate(readings[-1][0])
                if heading
            }
            for source, readings in self._files.items()
        }

    def unread_in(self, folder: Path) -> list[str]:
        """The names in a folder or zip archive that nothing read."""
        read = {part for source in self._files for part in (Path(source), *Path(source).parents)}
        return [name for name in names_in(folder) if folder / name not in read]


@contextmanager
def taking_inventory() -> Iterator[Inventory]:
    """Record what this thread reads within the block. Look at the result after it: use is noted as it happens."""
    inventory = Inventory()
    token = _OPEN.set((*_OPEN.get(), inventory))
    try:
        yield inventory
    finally:
        _OPEN.reset(token)


def record(source: object, headings: Sequence[str] = (), used: Collection[int] = ()) -> None:
    """Enter a file, with the positions of its used columns. Tables enter themselves, and TNTP or OMX files do not."""
    for inventory in _OPEN.get():
        inventory._files.setdefault(str(source), []).append((list(headings), used))
