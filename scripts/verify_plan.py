"""Check that a plan keeps its promises, by working them out again with none of the product's code.

    python scripts/verify_plan.py SCENARIO PLAN [--settle]

PLAN is a folder that `plan` wrote, or a window's folder where `operate` left it. Exits 1 if a promise is broken, or
the inputs are other than TNTP files and plain CSV trips with clock times.

The files do not show the routes behind the bound, so it is only held against the other figures. So are the settled
times and the settled saving, unless --settle works them out again. A fleet with no `trips` in the scenario is taken at
its word about which trips it has.
"""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

from plan_files import Plan, fleet_figures, states_losses
from plan_pay import check_losses, check_payments
from plan_refusals import Figures, Refused, Unsupported
from plan_routes import Roads
from plan_scenario import Scenario, read_scenario
from plan_settling import check_settling, settle
from plan_totals import check_counts, check_savings
from plan_traffic import check_traffic, checked_links
from plan_trips import checked_trips


def verify_plan(scenario: str | Path, out: str | Path) -> dict[str, Any]:
    """Returns the content of summary.json, or raises `Refused`."""
    return checked_plan(Path(scenario), Path(out)).summary.values


def checked_plan(file: Path, out: Path) -> Plan:
    out = out.resolve()
    window = int(match[1]) if (match := re.fullmatch(r"window-(\d+)", out.name)) else None
    try:
        inputs = read_scenario(file, window)
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise Unsupported(file, f"inputs that cannot be read ({type(error).__name__}: {error})") from None
    summary = Figures.read(out / "summary.json")
    check_settings(inputs, summary)
    carries_over = (window or 1) > 1 and inputs.slots > 1
    plan = Plan(inputs, summary, checked_links(inputs, summary, out), checked_trips(inputs, summary, out), carries_over)

    priced = plan.table("baseline_minutes").copy()
    if carries_over:
        # Vehicles carried over join the baseline but not the prices. The first window has none.
        folder = out.with_name("window-001")
        first = checked_links(inputs, Figures.read(folder / "summary.json"), folder).baseline_minutes.to_numpy()[
            : priced.size
        ]
        priced.flat[: len(first)] = first
    usual_minutes, within = check_traffic(plan, Roads(inputs.network, priced, inputs.slot_minutes))
    check_losses(plan, usual_minutes, within)
    check_payments(plan)
    check_counts(plan)
    check_savings(plan)
    return plan


def check_settings(scenario: Scenario, summary: Figures) -> None:
    start = "{:02d}:{:02d}".format(*divmod(int(scenario.start_minute), 60))
    summary.require_among("format_version", [1])
    summary.require_among("status", ["solved", "round_limit", "no_fleets"])
    summary.require_among("baseline", [scenario.baseline])
    summary.require_among("horizon", [{"start": start, "slot_minutes": scenario.slot_minutes, "slots": scenario.slots}])
    summary.require_close("budget", scenario.budget, "the scenario's", within=0)
    if "payment_rule" in summary.values or scenario.pays_at_settled_times or scenario.worth_per_hour is not None:
        summary.require_among("payment_rule", [scenario.payment_rule])
        summary.require_among("worth_per_hour", [scenario.worth_per_hour])
    summary.require(states_losses(summary) or not scenario.pays_at_settled_times, "loss must be a number")
    intrazonal = scenario.demand.trace(axis1=1, axis2=2).sum()
    summary.require_close("intrazonal_trips", intrazonal, "the trip table's")
    summary.require_close("assigned_trips", scenario.demand.sum() - intrazonal, "the trip table's")
    names = sorted(fleet["name"] for fleet in fleet_figures(summary))
    summary.require(names == sorted(scenario.fleets), "fleets must list each of the scenario's fleets once")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("plan", type=Path)
    parser.add_argument("--settle", action="store_true", help="settle the other drivers again; set pay beside loss")
    arguments = parser.parse_args()
    try:
        plan = checked_plan(arguments.scenario, arguments.plan)
        if arguments.settle:
            print(settled := settle(plan))
            check_settling(plan, settled)
    except Refused as error:
        print(error, file=sys.stderr)
        return 1
    summary = plan.summary
    saving, payment = summary["saving_minutes"], summary["total_payment"]
    print(f"The plan keeps its promises: {summary['trips']:,} trips, {saving:,.1f} minutes saved for ${payment:,.2f}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
