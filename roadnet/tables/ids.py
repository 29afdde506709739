"""Matching ids between files. Ids are text, but spreadsheets turn 007 into 7 and scripts turn 7 into 7.0."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from roadnet.support.arrays import Indices

TRUE_WORDS, FALSE_WORDS = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_NUMBER = re.compile(r"\d{1,30}(\.0*|,0{1,2})?|\d(\.\d{1,30})?[eE]\+?\d\d?")


def match_ids(wanted: Sequence[str], known: Sequence[str]) -> Indices:
    """The position of each wanted id among the known, or -1. Another spelling matches if only one id has it."""
    exact = {text: position for position, text in enumerate(known)}
    found = np.fromiter((exact.get(text, -1) for text in wanted), dtype=np.int32, count=len(wanted))
    if (found < 0).any():
        loose: dict[str, int] = {}
        for position, key in enumerate(map(_plain, known)):
            loose[key] = -1 if key in loose else position
        for place in np.flatnonzero(found < 0).tolist():
            found[place] = loose.get(_plain(wanted[place]), -1)
    return found


def keyword(text: str) -> str:
    """A word such as a unit or a node's type, however it was typed."""
    return _plain(text).lower().rstrip(".")


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip()
    if _NUMBER.fullmatch(text) and (number := Decimal(text.replace(",", "."))) == int(number):
        return str(int(number))
    return text
