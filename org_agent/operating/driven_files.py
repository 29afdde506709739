"""Waiting for a fleet's file of the routes really driven."""

import logging
import time
from dataclasses import dataclass
from pathlib import Path

from org_agent.agent import Window
from org_agent.operating.driven_table import read_driven as read_driven
from org_agent.operating.observation import Driven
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

    A `patient` one waits for a file that is absent or wrong, so that the fleet can still mend it and be paid.
    """

    folder: Path
    encoding: str | None = None
    patient: bool = False
    _complaint: str = ""
    _refused: object = None
    options: TimedTableFormat | None = None
    """How the fleet writes times."""

    def __call__(self, window: Window, wait_seconds: float) -> Driven | None:
        path = self.folder / f"{window_folder(window.terms.window)}.csv"
        if not self.patient:
            if not path.exists():
                raise InputError(
                    f"{path} is not there yet. The window's plan is written. Put the routes that were driven in this "
                    "file (trip_id with links, a polyline or GPS points), and repeat the command to go on."
                )
            return read_driven(path, window, self.encoding, self.options)
        latest = time.monotonic() + wait_seconds
        while (driven := self._look(path, window)) is None and (left := latest - time.monotonic()) > 0:
            time.sleep(min(LOOK_EVERY_SECONDS, left))
        return driven

    def _look(self, path: Path, window: Window) -> Driven | None:
        try:
            version, modified = version_of(path), path.stat().st_mtime
        except OSError as error:
            self._complain(f"Waiting for the routes that were driven, in {path} ({error.strerror}).")
            return None
        if version != self._refused and abs(time.time() - modified) >= QUIET_SECONDS:
            try:
                return read_driven(path, window, self.encoding, self.options)
            except InputError as error:
                self._refused = version
                self._complain(f"{error}\nWaiting for this file to be corrected.")
        return None

    def _complain(self, complaint: str) -> None:
        if complaint != self._complaint:
            log.warning("%s", complaint)
        self._complaint = complaint
