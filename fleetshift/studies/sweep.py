"""The values that a study sweeps over: their defaults, their checks and their written form."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Literal, cast

from fleetshift.planning.base_case import fleet_terms
from fleetshift.scenario.settings import Scenario
from roadnet.errors import InputError
from roadnet.tables.wording import quoted

ValueOfTime = float | Literal["own"]
"""Dollars per hour for every fleet, or each fleet's own."""
Grouping = int | Literal["own", "drivers"]
"""So many fleets dealt at random, the scenario's own, or one for each driver."""
MaxShift = float | Literal["own"]
"""Minutes earlier or later for every fleet, or what the scenario and its trips state. 0 allows no shift at all."""

PAPER_BUDGETS = (0, 200, 800, 2000, 10000)
PAPER_SHARES = (0.05, 0.1, 0.15, 0.2)
SHARES_OF_FILES = (0.25, 0.5, 0.75, 1)


@dataclass(frozen=True)
class Rule:
    """What one list may hold."""

    flag: str
    wanted: str
    lowest: float
    highest: float
    whole: bool = False
    words: tuple[str, ...] = ()

    def parse(self, text: str | None) -> list[float | str] | None:
        """A list as it is typed after its flag."""
        if text is None:
            return None
        values: list[float | str] = []
        for item in (item.strip().lower() for item in text.split(",")):
            if values and re.fullmatch(r"0\d\d(\.\d*)?", item):
                raise InputError(f"{self.flag}: commas separate values, so write 10000 and not 10,000.")
            try:
                percent = item.endswith("%") and self is SHARES
                values.append(float(f"{item[:-1].strip()}e-2") if percent else float(item.removeprefix("$")))
            except ValueError:
                values.append(item)
        return self.check(values)

    def check(self, values: Iterable[object]) -> list[float | str]:
        """The distinct values, in the order given."""
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"{self.flag}: give a list, not {values!r}.")
        checked = list(dict.fromkeys(map(self._one, values)))
        if not checked:
            raise InputError(f"{self.flag}: the list is empty. Give {self.wanted}.")
        return checked

    def _one(self, value: object) -> float | str:
        if isinstance(value, str) and value in self.words:
            return value
        if isinstance(value, Real) and not isinstance(value, bool):
            number = float(value) + 0.0 if abs(cast(float, value)) < 1e300 else math.nan
            if self.lowest <= number <= self.highest and (number.is_integer() or not self.whole):
                return int(number) if self.whole else number
        raise InputError(f"{self.flag}: {quoted(str(value).removesuffix('.0'))} will not do. Give {self.wanted}.")


BUDGETS = Rule("--budgets", "dollars from 0 up, such as 0,200,800", 0, 1e15)
SHARES = Rule("--shares", "shares above 0 and up to 1, such as 0.05,0.2 or 5%,20%", 1e-12, 1)
VALUES_OF_TIME = Rule("--values-of-time", 'dollars per hour or "own", such as 78.9,157.8', 0, 1e9, words=("own",))
FLEETS = Rule("--fleets", 'whole numbers from 1, "own" or "drivers"', 1, 1e9, whole=True, words=("own", "drivers"))
MAX_SHIFTS = Rule("--max-shifts", 'minutes from 0 to 1440 or "own", such as 0,5,15', 0, 1440, words=("own",))


@dataclass(frozen=True)
class Sweep:
    budgets: tuple[float, ...]
    """Rising, as are `shares`."""
    shares: tuple[float, ...]
    values_of_time: tuple[ValueOfTime, ...]
    fleets: tuple[Grouping, ...]
    main: tuple[ValueOfTime, float, float]
    """The value of time, share and budget of the main plan, which is the nearest to the scenario's own."""
    max_shifts: tuple[MaxShift, ...] = ("own",)
    """Rising, with "own" last."""
    main_max_shift: MaxShift = "own"

    @property
    def curves(self) -> list[tuple[MaxShift, ValueOfTime, float]]:
        """Each flexibility, value of time and share. The plans of one curve differ only in their budgets."""
        return list(product(self.max_shifts, self.values_of_time, self.shares))


def sweep_of(
    scenario: Scenario,
    budgets: Iterable[object] | None,
    shares: Iterable[object] | None,
    values_of_time: Iterable[object] | None,
    fleets: Iterable[object] | None,
    max_shifts: Iterable[object] | None = None,
) -> Sweep:
    """Check the lists that are given, and fill in the others."""
    own_values = {terms.value_of_time for terms in fleet_terms(scenario).values()}
    if not own_values:
        raise InputError(f"{scenario.path}: a study needs fleets. Add [[fleet]] tables, or a [sample] table.")
    # "own" becomes a number wherever one number says it.
    own_value = min(own_values) if len(own_values) == 1 else "own"
    own_fleets = scenario.sample.fleets if scenario.sample else "own"
    if budgets is None:
        budgets = (*PAPER_BUDGETS, scenario.budget or 0)
    if shares is None:
        shares = (*PAPER_SHARES, scenario.sample.share or PAPER_SHARES[0]) if scenario.sample else SHARES_OF_FILES
    if values_of_time is None:
        values_of_time = ("own", own_value / 2) if isinstance(own_value, float) else ("own",)
    if fleets is None:
        fleets = (1, "own", 10, 100, "drivers")

    rising_budgets, rising_shares = (
        tuple(sorted(map(float, rule.check(values)))) for rule, values in ((BUDGETS, budgets), (SHARES, shares))
    )
    values = cast(tuple[ValueOfTime, ...], _with_own(VALUES_OF_TIME.check(values_of_time), own_value))
    groupings = cast(tuple[Grouping, ...], _with_own(FLEETS.check(fleets), own_fleets))
    own_share = scenario.sample.share if scenario.sample else 1.0
    main = (
        next((value for value in values if value == own_value), values[0]),
        next((share for share in rising_shares if share == own_share), rising_shares[-1]),
        next((budget for budget in rising_budgets if budget == scenario.budget), rising_budgets[-1]),
    )
    return Sweep(rising_budgets, rising_shares, values, groupings, main, *_shifts(scenario, max_shifts))


def _shifts(scenario: Scenario, given: Iterable[object] | None) -> tuple[tuple[MaxShift, ...], MaxShift]:
    """Here "own" never becomes a number: trips may state ranges of their own."""
    checked = cast(list[MaxShift], MAX_SHIFTS.check(("own",) if given is None else given))
    shifts = tuple(sorted(checked, key=lambda shift: math.inf if shift == "own" else shift))
    own = {terms.max_shift_minutes for terms in fleet_terms(scenario).values()}
    return shifts, next((shift for shift in shifts if {shift} == own and "own" not in shifts), shifts[-1])


def with_max_shift(scenario: Scenario, max_shift: MaxShift) -> Scenario:
    if max_shift == "own":
        return scenario
    change = {"max_shift_minutes": max_shift}
    if scenario.sample:
        return scenario.with_changes(sample=change)
    return scenario.with_changes(fleets=[fleet.model_dump(exclude_unset=True) | change for fleet in scenario.fleets])


def _with_own(values: list[float | str], own: float | str) -> tuple[float | str, ...]:
    return tuple(dict.fromkeys(own if value == "own" else value for value in values))
