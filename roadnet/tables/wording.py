"""Pieces of messages about input. A message is one line, so an error's lines are its separate problems."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from roadnet.errors import InputError


def printable(text: str) -> str:
    """Users' text with line breaks and terminal codes spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object) -> str:
    text = str(value)
    return f'"{printable(text if len(text) <= 80 else text[:77] + "...")}"'


def listed(values: Iterable[object], most: int = 8) -> str:
    """`"a", "b" and 3 more`"""
    items = list(values)
    shown = ", ".join(quoted(item) for item in items[:most])
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def counted(count: float, noun: str) -> str:
    """`1 trip`, `2,500 trips`, `0.25 trips`"""
    number = f"{count:,.2f}".rstrip("0").rstrip(".")
    return f"{number} {noun}{'' if number == '1' else 's'}"


def extent(ids: Sequence[str]) -> str:
    """`1 to 38`, or the first few ids."""
    if len(ids) > 1 and all(text.isdecimal() and len(text) < 20 for text in ids):
        numbers = [int(text) for text in ids]
        gaps = ", with gaps" if max(numbers) - min(numbers) >= len(ids) else ""
        return f"{min(numbers)} to {max(numbers)}{gaps}"
    return listed(ids, 4) or "none"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """` Did you mean "x"?`, or nothing."""
    near = difflib.get_close_matches(word.lower(), list(choices), n=1, cutoff=0.65)
    return f" Did you mean {quoted(near[0])}?" if near else ""


class Caution(str):
    """A note that the result may be wrong. Commands show it as a warning, and the report puts it at the top."""


class Problems(list[str]):
    """Gathers messages, so that a user sees everything that is wrong at once."""

    @contextmanager
    def caught(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.extend(line for line in str(error).split("\n") if line not in self)

    def raise_any(self) -> None:
        if self:
            raise InputError("\n".join(self))
