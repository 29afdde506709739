"""Numbered requests as bytes. A number lets a request be sent again without being handled twice."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

ERRAND = "errand-"
"""Starts the id of a run that is about earlier windows. It is simply begun again if it breaks off."""


@dataclass(frozen=True)
class Call:
    run: str
    number: int
    """Counts one fleet's requests in the run, from 0."""
    request: bytes


@dataclass(frozen=True)
class Lost:
    """In place of a reply."""

    reason: str


class Carrier(Protocol):
    def deliver(self, calls: Mapping[str, Call]) -> Mapping[str, bytes | Lost]:
        """Take each call to its fleet's agent, as often as needed, and return what came of each."""
        ...
