"""Finding a fleet's plans as its agent writes them, and the one that a departure falls under."""

import logging
import math
import re
import time
from datetime import date
from pathlib import Path

from org_agent.dispatch.bookings import Vocabulary
from org_agent.dispatch.desk import Desk
from org_agent.dispatch.fleet_plan import PLAN_FILE, read_plan
from org_agent.navigation.via_points import ViaPoints
from roadnet.errors import InputError
from roadnet.lines import link_lines
from roadnet.tables.times import DAY

log = logging.getLogger("fleetshift.dispatch")

LOOK_EVERY_SECONDS = 0.5
LISTING_SECONDS = 2.0
LINGER_SECONDS = 3600.0
MOST_OPEN = 3
_WINDOW = re.compile(r"window-(\d+)")


class NoPlanYet(InputError):
    """The folder holds no plan. An agent may still write one."""


class OpenWindow:
    def __init__(self, folder: Path, snap_metres: float, sync: bool) -> None:
        self.version = _version(folder)
        self.desk = Desk(folder, plan := read_plan(folder), sync)
        network = plan.model.network
        self.vocabulary = Vocabulary(network, snap_metres)
        self.lines = link_lines(network) if network.geographic else None
        self.vias = ViaPoints(plan.model) if network.geographic else None

    def minutes_to(self, clock: float) -> float:
        """From the window's start to a time of day. It is negative in the twelve hours before."""
        horizon = self.desk.plan.model.horizon
        lead = (DAY - horizon.minutes) / 2 + 1e-6
        return (clock - horizon.start_minute + lead) % DAY - lead

    def minutes_on_calendar(self, day: date | None, clock: float) -> float:
        """A time without a date is of the window's own day, until the window has been over for a while."""
        deal, horizon = self.desk.plan.deal, self.desk.plan.model.horizon
        assert deal.day is not None
        if day is not None:
            return (day - date.fromisoformat(deal.day)).days * DAY + clock - horizon.start_minute
        return self.minutes_to(clock) + DAY * self.is_past

    @property
    def is_past(self) -> bool:
        return time.time() > (self.desk.plan.deal.over_at or math.inf) + LINGER_SECONDS

    def is_of_another_day(self, minutes: float) -> bool:
        same_date = 0 <= self.desk.plan.model.horizon.start_minute % DAY + minutes < DAY
        return self.desk.plan.deal.day is not None and not (same_date or self.covers(minutes))

    def covers(self, minutes: float) -> bool:
        return 0 <= minutes + 1e-6 < self.desk.plan.model.horizon.minutes


class WindowFolders:
    """`folder` holds a plan, or an agent's `window-NNN` folders, or is a fleet's in one window of `operate`."""

    def __init__(self, folder: Path, snap_metres: float, sync: bool) -> None:
        folder = folder.absolute()
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder. Name a fleet's folder, such as out/fleets/NAME.")
        self._settings, self._folder = (snap_metres, sync), folder
        in_operate = folder.parent.name == "fleets" and _WINDOW.fullmatch(folder.parent.parent.name)
        self._root, self._below = (folder.parents[2], Path("fleets", folder.name)) if in_operate else (folder, Path())
        self._open: dict[int, OpenWindow] = {}
        self._folders: dict[int, Path] = {}
        self._newest, self._looked_at = -1, -math.inf
        self._listed_at: float | None = None
        self._look()
        if not self._open and ((folder / "fleets").is_dir() or any(folder.glob("window-*/fleets"))):
            raise InputError(f"{folder}: is the planner's folder. Name a fleet's, such as fleets/NAME inside it.")
        if not self._open and (folder / "assignments.csv").exists():
            raise InputError(f"{folder}: has no {PLAN_FILE}, since an older release made its plan. Plan again.")

    @property
    def open(self) -> list[OpenWindow]:
        return list(self._open.values())

    def newest(self) -> OpenWindow:
        if not self._open or time.monotonic() - self._looked_at > LOOK_EVERY_SECONDS:
            self._look()
        if not self._open:
            raise NoPlanYet(f"{self._folder}: holds no plan yet.")
        return self._open[self._newest]

    def at(self, clock: float, day: date | None = None) -> tuple[OpenWindow, float]:
        """The window of a time of day, or else the newest, and the minutes from its start."""
        window = self.newest()
        if window.desk.plan.deal.day is not None:
            return self._on_calendar(day, clock)
        length = window.desk.plan.model.horizon.minutes
        if window.minutes_to(clock) >= length - 1e-6:  # Its plan may have come just now.
            self._look()
            window = self.newest()
        ahead = (window.minutes_to(clock) + 1e-6) % DAY
        earlier = self._newest - math.ceil((DAY - ahead) / length)
        if ahead >= length and earlier in self._folders and self._try(earlier):
            window = self._open[earlier]
        return window, window.minutes_to(clock)

    def _on_calendar(self, day: date | None, clock: float) -> tuple[OpenWindow, float]:
        """Windows need not follow each other there, so the search goes back through them."""
        window = self.newest()
        if not window.covers(window.minutes_on_calendar(day, clock)):
            self._look()
        for number in range(self._newest, self._newest - MOST_OPEN, -1):
            dated = number in self._folders and self._try(number) and (window := self._open[number]).desk.plan.deal.day
            if dated and window.covers(minutes := window.minutes_on_calendar(day, clock)):
                return window, minutes
        return (window := self.newest()), window.minutes_on_calendar(day, clock)

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].desk.answers.close()

    def _look(self) -> None:
        self._looked_at = time.monotonic()
        # A programme has thousands of folders. One that came within the same tick of the clock is found a moment later.
        changed_at = self._root.stat().st_mtime if self._root.exists() else 0.0
        if changed_at != self._listed_at:
            named = ((_WINDOW.fullmatch(path.name), path) for path in self._root.glob("window-*"))
            self._folders = {int(match[1]): path / self._below for match, path in named if match} or {0: self._folder}
            self._listed_at = changed_at if abs(time.time() - changed_at) >= LISTING_SECONDS else None
        for number in [number for number, window in self._open.items() if _version(window.desk.folder) is None]:
            self._open.pop(number).desk.answers.close()  # Its offers are withdrawn.
        # The one before the newest stays open, since its trips are still being asked for.
        planned = (number for number in sorted(self._folders, reverse=True) if self._try(number))
        self._newest = next(planned, -1)
        next(planned, None)

    def _try(self, number: int) -> bool:
        """Open a window, or open it again if it was planned anew. One that is half written waits for the next look."""
        folder, known = self._folders[number], self._open.get(number)
        if (version := _version(folder)) is None or (known is not None and known.version == version):
            return known is not None
        try:
            self._open[number] = OpenWindow(folder, *self._settings)
        except InputError as error:
            if not self._open:
                raise
            log.warning("%s", error)
            return known is not None
        closing = [known] if known else []
        if len(self._open) > MOST_OPEN:
            closing.append(self._open.pop(min(self._open.keys() - {number})))
        for window in closing:
            window.desk.answers.close()
        return True


def _version(folder: Path) -> tuple[int, int, int] | None:
    try:
        status = (folder / PLAN_FILE).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
