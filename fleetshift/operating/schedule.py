"""The windows to be run: their budgets, their public inputs, and the ledger that they belong in."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from coordinator.ledger.database import LEDGER_FILE, Ledger, open_ledger, read_accounts
from fleetshift.operating import fingerprints
from fleetshift.operating.dates import DatedWindow, horizons_of_a_day, windows_from
from fleetshift.operating.warm_starts import WarmStarts
from fleetshift.planning.base_case import (
    BaseCase,
    Progress,
    delay_of,
    fleet_terms,
    prepare,
    quiet,
    require_budget,
    require_plannable,
)
from fleetshift.planning.optimum import optimum_of
from fleetshift.planning.staging import SUMMARY
from fleetshift.scenario.calendar import NO_SERVICE
from fleetshift.scenario.inputs import Inputs, read_inputs
from fleetshift.scenario.settings import Scenario
from protos.rules.tariff import whole_cents
from protos.wire.journal import CHECKPOINT_FOLDER, Journal
from roadnet.delay import DelayFunction
from roadnet.equilibrium.store import is_stored
from roadnet.errors import InputError
from roadnet.paths.forest import is_large
from roadnet.tables.wording import counted, listed, quoted

MOST_WINDOWS = 10_000
MOST_BUDGET = 1e13
"""Dollars. Above this a float no longer holds whole cents."""


@dataclass(frozen=True, eq=False)
class Schedule:
    scenario: Scenario
    budgets: tuple[float, ...]
    """One for each window. The last holds for any later ones."""
    masked: bool
    delay: DelayFunction | None
    first: Inputs
    windows: int | None
    """None for all that the calendar has."""

    @cached_property
    def fingerprint(self) -> str:
        return fingerprints.with_fleets(self.scenario, self.first)

    @property
    def cap_cents(self) -> int | None:
        return None if (cap := self.scenario.operate.monthly_cap) is None else whole_cents(cap)

    def budget(self, number: int) -> float:
        return self.budgets[min(number, len(self.budgets)) - 1]

    def base_case(
        self, window: DatedWindow, budget: float, progress: Progress, starts: WarmStarts | None = None
    ) -> BaseCase:
        scenario = self.scenario.on_day(window.day).with_changes(budget=budget)
        is_first = window.number == 1 and scenario.calendar is None
        inputs = self.first if is_first else read_inputs(scenario, window.horizon)
        earlier = starts.before(window.number, inputs) if starts else None
        base_case = prepare(scenario, delay=self.delay, progress=progress, inputs=inputs, earlier=earlier)
        if starts:
            starts.keep(window.number, base_case)
        return base_case

    def work_ahead(self, window: DatedWindow, starts: WarmStarts) -> None:
        """On a large network, put a coming window's baseline and system optimum into the store.

        Inputs that change or fail meanwhile cost nothing but this work, since the window reads them all again.
        """
        if is_large(self.first.network) and is_stored(self.delay or delay_of(self.scenario)):
            with suppress(InputError, OSError):
                optimum_of(self.base_case(window, self.budget(window.number), quiet, starts))

    def journal_inputs(self, window: DatedWindow) -> str:
        start = f" {window.start.isoformat()}" if self.scenario.calendar else ""
        return f"{self.fingerprint} {window.number} {self.budget(window.number)}{start}"

    @contextmanager
    def records(self, out: Path, command: str) -> Iterator[tuple[Ledger, Journal]]:
        """The ledger, and the checkpoint of the window in hand. `command` is "operate" or "coordinator"."""
        other = "coordinator" if command == "operate" else "operate"
        if (out / CHECKPOINT_FOLDER / f"{other}.journal").exists():  # Simulated payments must not join real ones.
            raise InputError(f"{out} holds a run of `fleetshift {other}`. Choose another folder.")
        if (out / SUMMARY).exists() and not (out / LEDGER_FILE).exists():
            raise InputError(
                f"{out} holds a single plan or a study, whose report would be lost. Choose another folder."
            )

        def is_former(fingerprint: str) -> bool:
            if fingerprint in (self.fingerprint, fingerprints.of_city(self.scenario, self.first, with_trips=True)):
                return True
            return fingerprints.differs_only_in_fleets(self.scenario, self.first, read_accounts(out, last=1), out)

        city = fingerprints.of_city(self.scenario, self.first, with_trips=self.scenario.calendar is None)
        title = self.scenario.network.path.name
        with open_ledger(out / LEDGER_FILE, city, title, self.masked, is_former, self._date_of) as ledger:
            if self.scenario.calendar is None:
                self._require_same_budgets(ledger)
            with Journal(out / CHECKPOINT_FOLDER, command) as journal:
                yield ledger, journal

    def _date_of(self, number: int) -> str | None:
        if (day := (settings := self.scenario.horizon).date) is None:
            return None
        return DatedWindow(number, day, settings.to_horizon(number - 1)).start.date().isoformat()

    def _require_same_budgets(self, ledger: Ledger) -> None:
        """Off a calendar, the command states the budgets of all its windows, those in the ledger too."""
        for number, (cents, budget) in enumerate(zip(ledger.stated_budgets(), self.budgets, strict=False), 1):
            if cents == whole_cents(budget):
                continue
            budgets = f"a budget of ${cents / 100:,.2f} and not ${budget:,.2f}"
            advice = "To change later windows, list all budgets under [operate]."
            if ledger.draft(number) is not None:
                raise InputError(
                    f"{ledger.path}: window {number} holds offers that were made with another budget, and are accepted "
                    f"and not paid yet. They stand: it has {budgets}. Repeat that command to pay them. {advice}"
                )
            raise InputError(
                f"{ledger.path}: window {number} is finished, with {budgets}. {advice} To start over, choose another "
                "folder."
            )


def schedule_of(
    scenario: Scenario, windows: int | None, budget: float | None, masked: bool, delay: DelayFunction | None = None
) -> Schedule:
    """Refuses at once what would otherwise stop a later window. `budget` takes the place of all the scenario's."""
    if windows is None and scenario.calendar is None:
        raise InputError(f"{scenario.path}: say how many windows to run with --windows, or add a [calendar].")
    if windows is not None and (isinstance(windows, bool) or not 1 <= windows <= MOST_WINDOWS):
        raise InputError(f"The number of windows must be 1 to {MOST_WINDOWS:,}, not {windows}.")
    budgets = scenario.operate.budgets
    if budget is not None or budgets is None:
        budgets = (require_budget(scenario if budget is None else scenario.with_changes(budget=budget)),) * (
            windows or 1
        )
    elif windows is None or len(budgets) < windows:
        asked = f"{windows} are asked for" if windows else "the calendar may have more. Use budget, or --windows"
        raise InputError(f"{scenario.path}: operate.budgets covers {counted(len(budgets), 'window')}, and {asked}.")
    if max(budgets) > MOST_BUDGET:
        raise InputError(f"{scenario.path}: the ledger cannot keep a budget above ${MOST_BUDGET:,.0f} to the cent.")
    require_plannable(scenario.with_changes(budget=budgets[0]), masked)
    for name, conduct in scenario.operate.fleet.items():
        require_fleet(scenario, name, f"{scenario.path}: [operate.fleet]")
        if conduct.driven is not None and conduct.compliance is not None:
            raise InputError(f"{scenario.path}: {quoted(name)} has both driven and compliance. Remove one.")
        if conduct.driven is not None and conduct.booked_late:
            raise InputError(f"{scenario.path}: {quoted(name)} has both driven and booked_late. Remove one.")
    return Schedule(scenario, budgets[:windows], masked, delay, _first_inputs(scenario, windows or 1), windows)


def require_fleet(scenario: Scenario, name: str, where: str) -> None:
    if name not in (fleets := fleet_terms(scenario)):
        raise InputError(f"{where} names {quoted(name)}, which is not a fleet (fleets: {listed(fleets)}).")


def _first_inputs(scenario: Scenario, windows: int) -> Inputs:
    """Those of the scenario's own `[horizon]`, whatever its calendar says. The last window's are read as a check."""
    if scenario.calendar is None:
        first = read_inputs(scenario)
        if windows > 1 and scenario.demand.profile is not None:
            read_inputs(scenario, scenario.horizon.to_horizon(windows - 1))
        return first
    if (window := next(windows_from(scenario, None, None, live=False), None)) is None:
        raise InputError(f"{scenario.path}: {NO_SERVICE}")
    *_, last = horizons_of_a_day(scenario.calendar, scenario.horizon)
    read_inputs(scenario.on_day(window.day), last)
    return read_inputs(scenario if scenario.horizon.date else scenario.with_changes(horizon={"date": window.day}))
