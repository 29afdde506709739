"""What a planner must know before trusting a study's figures."""

from collections.abc import Iterator

from fleetshift.report.appraisal import NO_MINUTES
from fleetshift.report.cautions import LOOSE_PLAN_PERCENT, cautions, underpaid
from fleetshift.report.number_styles import round_dollars
from fleetshift.studies.results import StudyResult


def study_cautions(result: StudyResult) -> Iterator[str]:
    """Without the notes."""
    main, plans = result.main_plan.summary, result.plans
    for sentence in cautions(main | {"notes": []}):
        yield f"At a budget of {round_dollars(main['budget'])}: {sentence}"
    faults = {
        "make traffic worse once other drivers adapt": plans["settled_saving_minutes"] < -NO_MINUTES,
        "leave much of the fleets' loss unpaid": plans.apply(underpaid, axis=1),
        "stopped at the limit on rounds": plans["status"] != "solved",
        f"have a certified gap above {LOOSE_PLAN_PERCENT:g}%": plans["gap_percent"] > LOOSE_PLAN_PERCENT,
    }
    for fault, found in faults.items():
        if found.any():
            yield f"Plans that {fault}: {found.sum()} of {len(plans)}. The report's last table shows which."
