"""The windows to be run: their budgets, their public inputs, and the ledger that they belong in."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from coordinator.ledger.database import LEDGER_FILE, Ledger, open_ledger
from fleetshift.planning.base_case import (
    BaseCase,
    Progress,
    delay_of,
    fleet_terms,
    prepare,
    require_budget,
    require_plannable,
)
from fleetshift.planning.staging import SUMMARY
from fleetshift.scenario.inputs import Inputs, read_inputs
from fleetshift.scenario.settings import Scenario
from protos.rules.tariff import whole_cents
from protos.wire.digest import digest
from protos.wire.journal import CHECKPOINT_FOLDER, Journal
from roadnet.delay import DelayFunction
from roadnet.errors import InputError
from roadnet.tables.wording import counted, listed, quoted
from roadnet.turns import without_turns

MOST_WINDOWS = 10_000
MOST_BUDGET = 1e13
"""Dollars. Above this a float no longer holds whole cents."""


@dataclass(frozen=True, eq=False)
class Schedule:
    scenario: Scenario
    budgets: tuple[float, ...]
    """One for each window."""
    masked: bool
    delay: DelayFunction | None
    first: Inputs

    @cached_property
    def fingerprint(self) -> str:
        """Leaves out paths, budgets and the number of windows: a run may be moved, and made longer."""
        scenario, demand = self.scenario, self.first.demand
        tables = {
            name: getattr(scenario, name).model_dump(mode="json", exclude_defaults=True)
            for name in ("horizon", "model", "solver", "sample")
            if getattr(scenario, name) is not None
        }
        not_conduct = {"budgets": True, "fleet": {"__all__": {"driven"}}}
        tables["operate"] = scenario.operate.model_dump(exclude_defaults=True, exclude=not_conduct)  # type: ignore[arg-type]
        fleets = fleet_terms(scenario)
        tables["fleets"] = [(name, terms.value_of_time, terms.max_detour) for name, terms in fleets.items()]
        # Keys that came after release 0.1.0 count only where they are set, so that its ledgers go on.
        if scenario.worth_per_hour is not None:
            tables["worth_per_hour"] = scenario.worth_per_hour
        if any(terms.max_shift_minutes or terms.value_of_waiting is not None for terms in fleets.values()):
            tables["shifts"] = [(terms.max_shift_minutes, terms.waiting) for terms in fleets.values()]
        network = without_turns(self.first.network)
        roads = (network.link_ids, network.tail, network.head, network.capacity, network.free_minutes)
        trips = (demand.origins, demand.destinations, demand.trips.astype("<f4"))
        if any(terms.vehicle for terms in fleets.values()):
            tables["vehicles"] = [repr(terms.vehicle) for terms in fleets.values()]
        if scenario.network.delay != "bpr":
            tables["delay"] = repr(delay_of(scenario))
        # The rules that files state stay out: an older release did not read them, and a closure may be added any day.
        return digest(json.dumps(tables, sort_keys=True), roads, network.alpha, network.power, trips).hex()

    def base_case(self, number: int, progress: Progress) -> BaseCase:
        scenario = self.scenario.with_changes(budget=self.budgets[number - 1])
        inputs = self.first if number == 1 else read_inputs(scenario, scenario.horizon.to_horizon(number - 1))
        return prepare(scenario, delay=self.delay, progress=progress, inputs=inputs)

    def journal_inputs(self, number: int) -> str:
        return f"{self.fingerprint} {number} {self.budgets[number - 1]}"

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
        with open_ledger(out / LEDGER_FILE, self.fingerprint, self.scenario.network.path.name, self.masked) as ledger:
            for row, budget in zip(ledger.accounts().windows, self.budgets, strict=False):
                if row.budget_cents != whole_cents(budget):
                    raise InputError(
                        f"{ledger.path}: window {row.window} is finished, with a budget of "
                        f"${row.budget_cents / 100:,.2f} and not ${budget:,.2f}. To change later windows, list all "
                        "budgets under [operate]. To start over, choose another folder."
                    )
            with Journal(out / CHECKPOINT_FOLDER, command) as journal:
                yield ledger, journal


def schedule_of(
    scenario: Scenario, windows: int, budget: float | None, masked: bool, delay: DelayFunction | None = None
) -> Schedule:
    """Refuses at once what would otherwise stop a later window. `budget` takes the place of all the scenario's."""
    if isinstance(windows, bool) or not 1 <= windows <= MOST_WINDOWS:
        raise InputError(f"The number of windows must be 1 to {MOST_WINDOWS:,}, not {windows}.")
    budgets = scenario.operate.budgets
    if budget is not None or budgets is None:
        budgets = (require_budget(scenario if budget is None else scenario.with_changes(budget=budget)),) * windows
    if len(budgets) < windows:
        raise InputError(
            f"{scenario.path}: operate.budgets covers {counted(len(budgets), 'window')}, and {windows} are asked for."
        )
    if max(budgets) > MOST_BUDGET:
        raise InputError(f"{scenario.path}: the ledger cannot keep a budget above ${MOST_BUDGET:,.0f} to the cent.")
    require_plannable(scenario.with_changes(budget=budgets[0]), masked)
    for name, conduct in scenario.operate.fleet.items():
        require_fleet(scenario, name, f"{scenario.path}: [operate.fleet]")
        if conduct.driven is not None and conduct.compliance is not None:
            raise InputError(f"{scenario.path}: {quoted(name)} has both driven and compliance. Remove one.")
        if conduct.driven is not None and conduct.booked_late:
            raise InputError(f"{scenario.path}: {quoted(name)} has both driven and booked_late. Remove one.")
    first = read_inputs(scenario)
    if windows > 1 and scenario.demand.profile is not None:
        read_inputs(scenario, scenario.horizon.to_horizon(windows - 1))
    return Schedule(scenario, budgets[:windows], masked, delay, first)


def require_fleet(scenario: Scenario, name: str, where: str) -> None:
    if name not in (fleets := fleet_terms(scenario)):
        raise InputError(f"{where} names {quoted(name)}, which is not a fleet (fleets: {listed(fleets)}).")
