"""Settled-times pay keeps its promises when the checker's own solver settles the other drivers.

`check_settling` allows a loss to pass the pay by a cent, by the ties that are not paid (0.001% of the worth of the
fleet's driving), and by the baseline's own target gap (0.0001% of it when static, 0.01% with slots): trips lose that
much with no plan. The settled saving may differ by that gap of the window's time. With slots it may differ by 3% of
itself too, since the product spreads the fleets' usual trips as the table's are spread and loads them at baseline
times, where the checker drives each one at the settled times.
"""

import pytest
from plan_refusals import Refused
from plan_settling import check_cover, check_limits, check_saving, check_settling, settle
from verify_plan import checked_plan

import fleetshift
from fleetshift.demo.city import write_demo
from tests.helpers.cities import SETTLED, public_scenario


def planned_and_settled(scenario):
    fleetshift.plan(scenario, scenario.parent / "out")
    plan = checked_plan(scenario, scenario.parent / "out")
    return plan, settle(plan)


@pytest.mark.parametrize(
    ("network", "least_percent"), [("SiouxFalls", 0.70), ("Anaheim", 0.60), ("Eastern-Massachusetts", 0.39)]
)
def test_a_static_plan_saves_enough_and_covers_each_loss(tmp_path, data, network, least_percent):
    plan, settled = planned_and_settled(public_scenario(tmp_path, data, network, fleets=3, more=SETTLED))
    check_settling(plan, settled)
    assert settled.saving_percent >= least_percent
    assert settled.fleets.loss.to_numpy() == pytest.approx(settled.fleets.pay.to_numpy(), rel=1e-4)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return planned_and_settled(write_demo(tmp_path_factory.mktemp("demo")))


@pytest.mark.xdist_group("settled-demo")
def test_the_demo_keeps_its_limits_and_its_saving_with_shifts(demo):
    plan, settled = demo
    check_limits(settled)
    check_saving(plan, settled)
    assert plan.summary["shifted_trips"] > 0 and settled.saving_minutes > 0
    assert settled.fleets.loss.sum() == pytest.approx(settled.fleets.pay.sum(), rel=0.01)


@pytest.mark.xdist_group("settled-demo")
def test_the_demo_covers_each_loss(demo):
    check_cover(*demo)


@pytest.mark.parametrize("peaked", [False, True], ids=["flat", "peaked"])
def test_anaheim_with_slots_covers_each_loss(tmp_path, data, peaked):
    scenario = public_scenario(tmp_path, data, "Anaheim", fleets=3, slots=12, peaked=peaked, more=SETTLED)
    plan, settled = planned_and_settled(scenario)
    check_settling(plan, settled)
    assert settled.saving_minutes > 0
    assert settled.fleets.loss.to_numpy() == pytest.approx(settled.fleets.pay.to_numpy(), rel=0.01)


@pytest.mark.usefixtures("stored_baselines")
@pytest.mark.parametrize("city", ["demo", "Anaheim"])
def test_pay_at_baseline_times_fails_the_same_check(tmp_path, request, city):
    if city == "demo":
        scenario = write_demo(tmp_path)
        scenario.write_text(scenario.read_text().replace('payment = "settled-times"', ""))
    else:
        scenario = public_scenario(tmp_path, request.getfixturevalue("data"), city, fleets=3, slots=12)
    plan, settled = planned_and_settled(scenario)
    with pytest.raises(Refused, match="the payment must cover the loss"):
        check_settling(plan, settled)
    # The plan owns up to the shortfall.
    assert settled.fleets.loss.sum() == pytest.approx(
        plan.summary["total_payment"] + plan.summary["unpaid_loss"], rel=0.05
    )
