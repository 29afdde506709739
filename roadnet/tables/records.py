"""The rows of a table, and refusing some of them with a message that names the file, the row and the cell."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from roadnet.errors import InputError
from roadnet.support.arrays import Flags, Ints
from roadnet.tables.cells import Column, Sheet, as_text, flags
from roadnet.tables.options import TableFormat
from roadnet.tables.units import split_unit
from roadnet.tables.wording import Problems, listed, printable, quoted


@dataclass(eq=False)
class Records:
    """Columns by name. A check raises an InputError that names the first bad row, or see `collecting`."""

    sheet: Sheet
    places: Mapping[str, int]
    options: TableFormat
    _problems: Problems | None = None
    _reported: dict[str, Ints] = field(default_factory=dict)
    _whole: Sheet | None = None

    def __len__(self) -> int:
        return len(self.sheet.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.places

    @property
    def source(self) -> str:
        return self.sheet.source

    @property
    def rows(self) -> Ints:
        """Each record's row in the file."""
        return self.sheet.rows

    @property
    def whole(self) -> Sheet:
        """The sheet before `take`: all of a file shows how it spells numbers."""
        return self._whole or self.sheet

    @property
    def ordinals(self) -> NDArray[np.object_]:
        """Each record's place in the file as text, from "1": an id for records that have none."""
        places = np.searchsorted(self.whole.rows, self.rows) + 1
        return np.asarray(pa.array(places).cast(pa.string()).to_numpy(zero_copy_only=False))

    @property
    def headings(self) -> list[str]:
        return self.sheet.headings

    @property
    def notes(self) -> list[str]:
        """What the user should know about how the file was read."""
        return self.sheet.notes

    def heading(self, name: str) -> str:
        """The column's heading as the file spells it."""
        return printable(self.headings[self.places[name]] or name) if name in self else name

    def unit(self, name: str) -> str | None:
        """The unit that the column's heading states, such as "kilometres". See `units` of `read_table`."""
        unit = split_unit(self.heading(name))[1] if name in self else None
        return unit.name if unit else None

    def take(self, keep: Flags) -> Self:
        if keep.all():
            return self
        return replace(self, sheet=self.sheet.take(keep), _whole=self.whole)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Report all problems at the end of the block. Meanwhile a bad cell reads as NaN or -1."""
        self._problems = problems = Problems()
        try:
            with problems.caught():
                yield
        finally:
            self._problems = None
        problems.raise_any()

    def require(self, good: Flags, name: str, problem: str, advice: str = "", naming: str | None = None) -> None:
        """Refuse rows that are not good, listing their values in the column `naming`. A cell is refused only once."""
        if good.all():
            return
        bad = np.flatnonzero(~good)
        bad = bad[~np.isin(self.rows[bad], self._reported.get(name, ()))]
        if not len(bad):
            return
        self._reported[name] = np.union1d(self._reported.get(name, self.rows[:0]), self.rows[bad])
        value = self.spelled(name)[int(bad[0])].as_py()
        cell = self.heading(name) if value is None else f"{self.heading(name)} {quoted(value)}"
        message = f"{self.source}, row {self.rows[bad[0]]}: {cell} {problem}."
        if len(bad) > 1:
            message += f" The same goes for {len(bad) - 1:,} more row{'s' if len(bad) > 2 else ''}."
        if naming is not None and naming in self:
            ids = self.spelled(naming).take(bad).drop_null().unique()
            if len(ids) > (naming == name):
                message += f" See {self.heading(naming)} {listed(ids.to_pylist())}."
        message = f"{message} {advice}".rstrip()
        if self._problems is None:
            raise InputError(message)
        self._problems.append(message)

    def blank(self, name: str) -> Flags:
        """Every cell of an absent column is blank."""
        return flags(self.column(name).is_null())

    def column(self, name: str) -> Column:
        if name not in self:
            return pa.nulls(len(self), pa.string())
        self.sheet.used.add(self.places[name])
        return self.sheet.columns[self.places[name]]

    def spelled(self, name: str) -> Column:
        """The cells as text, whatever their type in the file."""
        return as_text(self.column(name))
