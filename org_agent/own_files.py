"""Writing a fleet's own files in the middle of a run."""

import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd

from org_agent.dispatch.fleet_plan import MODEL_FILE, PLAN_FILE, FleetPlan, name_of, plan_files
from org_agent.navigation.route_features import ROUTES_FILE, route_features
from roadnet.support.files import write_atomically
from roadnet.support.held_files import FileHeld, newest_unsaved, only_warning_if_held, unsaved
from roadnet.tables.writing import as_csv, write_csv

log = logging.getLogger("fleetshift.agent")

PAGE_FILE = "offer.html"
_last_shared: list[tuple[bytes, Path, os.stat_result]] = []


class OwnFiles:
    """A file that is open in a spreadsheet must not cost the fleet its place in the plan, or others theirs."""

    def __init__(self, page: Callable[[FleetPlan], str] | None = None) -> None:
        """`page` draws a plan as the fleet's own page."""
        self._page = page
        self._waiting: dict[Path, Callable[[], None]] = {}
        self.written: set[Path] = set()

    def write(self, table: pd.DataFrame, path: Path) -> None:
        """If the file is held, the table goes beside it with a warning."""
        self._attempt(path, partial(write_csv, table, path))

    def write_plan(self, plan: FleetPlan, assignments: Callable[[], pd.DataFrame], folder: Path) -> str:
        """Returns the plan's name. The table is made meanwhile on another core, and is written last."""
        with ThreadPoolExecutor(1) as helper:
            table = helper.submit(lambda: as_csv(assignments()))
            name = self._write_for_drivers(plan, folder)
        path = folder / "assignments.csv"
        self._attempt(path, partial(write_atomically, path, table.result(), keep_draft=True))
        return name

    def _write_for_drivers(self, plan: FleetPlan, folder: Path) -> str:
        """The files for dispatch and navigation, and the page."""
        public, own = plan_files(plan)
        views = {ROUTES_FILE: route_features(plan.offers, plan.model)} if plan.model.network.geographic else {}
        views |= {PAGE_FILE: self._page(plan)} if self._page else {}
        for name, text in views.items():
            self._attempt(folder / name, partial(write_atomically, folder / name, text, keep_draft=True, durable=False))
        self._attempt(folder / MODEL_FILE, partial(_write_shared, folder / MODEL_FILE, public))
        self._attempt(folder / PLAN_FILE, partial(write_atomically, folder / PLAN_FILE, own, keep_draft=True))
        return name_of(own)

    def _attempt(self, path: Path, write: Callable[[], None]) -> None:
        self._waiting[path] = write
        with only_warning_if_held(log):
            write()
            del self._waiting[path]
            self.written.add(path)

    def finish(self) -> None:
        """Try those once more. Raises `FileHeld` if any still cannot take its place."""
        for path, write in list(self._waiting.items()):
            self._attempt(path, write)
        if self._waiting:
            raise FileHeld("\n".join(map(left_unsaved, self._waiting)))


def _write_shared(path: Path, content: bytes) -> None:
    """The public part of a plan is large, and alike for all fleets of one process. So they share one file's space."""
    with suppress(OSError, IndexError):
        last_content, last_path, version = _last_shared[0]
        if last_content is content and os.path.samestat(last_path.stat(), version):
            path.parent.mkdir(parents=True, exist_ok=True)
            os.link(last_path, path)
            return
    write_atomically(path, content, keep_draft=True)
    _last_shared[:] = [(content, path, path.stat())]


def left_unsaved(path: Path) -> str:
    draft = newest_unsaved(path) or unsaved(path)
    return f"{path} was open in another program, and is out of date. Put {draft.name} in its place."
