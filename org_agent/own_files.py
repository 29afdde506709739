"""Writing a fleet's own tables in the middle of a run."""

import logging
from pathlib import Path

import pandas as pd

from roadnet.support.held_files import FileHeld, newest_unsaved, only_warning_if_held, unsaved
from roadnet.tables.writing import write_csv

log = logging.getLogger("fleetshift.agent")


class OwnFiles:
    """A file that is open in a spreadsheet must not cost the fleet its place in the plan, or others theirs."""

    def __init__(self) -> None:
        self._waiting: dict[Path, pd.DataFrame] = {}
        self.written: set[Path] = set()

    def write(self, table: pd.DataFrame, path: Path) -> None:
        """If the file is held, the table goes beside it with a warning."""
        self._waiting[path] = table
        with only_warning_if_held(log):
            write_csv(table, path)
            del self._waiting[path]
            self.written.add(path)

    def finish(self) -> None:
        """Try those once more. Raises `FileHeld` if any still cannot take its place."""
        for path, table in list(self._waiting.items()):
            self.write(table, path)
        if self._waiting:
            raise FileHeld("\n".join(map(left_unsaved, self._waiting)))


def left_unsaved(path: Path) -> str:
    draft = newest_unsaved(path) or unsaved(path)
    return f"{path} was open in another program, and is out of date. Put {draft.name} in its place."
