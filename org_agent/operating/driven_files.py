"""Waiting for a fleet's file of the routes really driven."""

import logging
import time
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from org_agent.operating.driven_table import read_driven as read_driven
from org_agent.operating.observation import Asked, Driven
from protos.window_messages import window_folder
from roadnet.errors import InputError
from roadnet.support.files import version_of
from roadnet.tables.options import TimedTableFormat

log = logging.getLogger("fleetshift.agent")

QUIET_SECONDS = 1.0
"""A file that changed more recently may be half written."""
LOOK_EVERY_SECONDS = 0.25


@dataclass(eq=False)
class DrivenFolder:
    """An `Observer` of the files `window-001.csv`, `window-002.csv` ... in a folder.

    A `patient` one waits for a file that is absent, wrong or older than its offer, so that the fleet can still mend it
    and be paid. The other kind serves rehearsals, whose files may well be made beforehand.
    """

    folder: Path
    encoding: str | None = None
    patient: bool = False
    options: TimedTableFormat | None = None
    """How the fleet writes times."""
    _refused: dict[int, object] = field(default_factory=dict)
    """For each window, the version of its file that was last complained of."""

    def __call__(self, asked: Asked, wait_seconds: float) -> Driven | None:
        path = self._path(asked.window)
        if not self.patient:
            if not path.exists():
                raise InputError(
                    f"{path} is not there yet. The window's plan is written. Put the routes that were driven in this "
                    "file (trip_id with links, a polyline or GPS points), and repeat the command to go on."
                )
            if stale := _staleness(path, asked.offered_at):
                log.warning("warning: %s It is used all the same, as a rehearsal.", stale)
            return read_driven(path, asked, self.encoding, self.options)
        latest = time.monotonic() + wait_seconds
        while (driven := self._look(path, asked)) is None and (left := latest - time.monotonic()) > 0:
            time.sleep(min(LOOK_EVERY_SECONDS, left))
        return driven

    def has_news(self, window: int, closes_at: str = "") -> bool:
        """Whether there is a file to read. It spares loading the plans of all the windows that still have none."""
        path = self._path(window)
        try:
            version, modified = version_of(path), path.stat().st_mtime
        except OSError as error:
            if self._refused.get(window) != error.errno:
                until = f" It can be claimed until {closes_at}." if closes_at else ""
                log.info("Waiting for the routes that were driven, in %s (%s).%s", path, error.strerror, until)
            self._refused[window] = error.errno
            return False
        return version != self._refused.get(window) and abs(time.time() - modified) >= QUIET_SECONDS

    def _path(self, window: int) -> Path:
        return self.folder / f"{window_folder(window)}.csv"

    def _look(self, path: Path, asked: Asked) -> Driven | None:
        if not self.has_news(asked.window):
            return None
        try:
            self._refused[asked.window] = version_of(path)
            if stale := _staleness(path, asked.offered_at):
                raise InputError(f"{stale} It cannot report on that offer.")
            driven = read_driven(path, asked, self.encoding, self.options)
        except (InputError, OSError) as error:
            log.error("%s\nWaiting for this file to be corrected.", error)
            return None
        del self._refused[asked.window]
        return driven


def _staleness(path: Path, offered_at: float) -> str:
    modified = path.stat().st_mtime
    # File systems keep time in ticks, and some only to two seconds.
    if modified + (2.0 if modified.is_integer() else 0.05) >= offered_at:
        return ""
    written, offered = (f"{datetime.fromtimestamp(moment):%Y-%m-%d %H:%M:%S}" for moment in (modified, offered_at))
    return f"{path} is older than its window's offer: it was written at {written}, and the offer made at {offered}."
