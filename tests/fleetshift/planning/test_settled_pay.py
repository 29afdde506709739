"""Pay for the time lost once traffic has settled, and spending only what an hour is worth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fleetshift
from fleetshift.demo.city import write_demo
from tests.helpers.cities import SETTLED, City, braess, demo_by_the_papers_rule, pigou, public_scenario
from tests.helpers.references import random_city, roomy

TRIP = (1, 2, 0, None)


def figures(summary):
    return summary["total_payment"], round(summary["settled_saving_minutes"], 4)


@pytest.mark.parametrize("fleets", [{"a": 6}, {"a": 3, "b": 3}], ids=str)
@pytest.mark.parametrize(
    ("budget", "limit", "paid", "saved"),
    [
        (0, 1.5, 0, 0),
        (37, 1.5, 0, 0),
        (39, 1.5, 38, 28),
        (79, 1.5, 78, 54),
        (77, 1.5, 38, 28),
        (500, 1.5, 78, 54),
        (500, 1.16, 38, 28),
        (500, 1.1, 0, 0),
    ],
)
def test_braess_worked_by_hand(tmp_path, fleets, budget, limit, paid, saved):
    """With one trip off the middle route, three take 93 minutes, two 82 and one 81: 524 in all, and 38 lost.

    With both off it, all take 83: 498 in all, and 6 × 13 lost against the middle route's 70.
    """
    city = braess({name: [(1, 2, 0, limit)] * trips for name, trips in fleets.items()}, budget, more=SETTLED)
    summary = fleetshift.plan(city.write(tmp_path)).summary
    assert figures(summary) == pytest.approx((paid, saved), abs=0.021)
    assert summary["bound_minutes"] is summary["gap_percent"] is None


def test_the_papers_rule_leaves_the_whole_loss_on_braess_unpaid(tmp_path):
    summary = fleetshift.plan(braess({"a": [TRIP] * 6}, 500).write(tmp_path)).summary
    assert figures(summary) == (0, 54)
    assert (summary["unpaid_loss"], summary["unpaid_trips"], summary["unpaid_saving_minutes"]) == pytest.approx(
        (78, 2, 54)
    )
    assert summary["time_gain"] == pytest.approx(54)


@pytest.mark.parametrize(
    ("budget", "moved", "paid", "saved"), [(4.9, 0, 0, 0), (11, 1, 5, 5), (20, 2, 12, 8), (99, 3, 21, 9)]
)
def test_a_detour_is_paid_against_the_road_that_it_relieved(tmp_path, budget, moved, paid, saved):
    """With k trips moved, link 1 takes 20 − k minutes, so each loses 4 + k."""
    plan = fleetshift.plan(pigou({"a": [TRIP] * 4}, budget, more=SETTLED).write(tmp_path))
    assert figures(plan.summary) == (paid, saved)
    rows = plan.assignments("a").sort_values("links")
    assert rows.lost_minutes.tolist() == rows.dollars.tolist() == pytest.approx([0] * (4 - moved) + [4 + moved] * moved)
    assert plan.links.settled_minutes.tolist() == pytest.approx([20 - moved, 24])


def test_no_trip_moves_where_other_drivers_would_undo_it(tmp_path):
    """Link 1 takes 10 + v minutes and link 2 always 20, so others keep ten on link 1 whatever the fleet does."""
    city = City([(1, 2, 10, 10, 1, 1), (1, 2, 10, 20, 0, 1)], {(1, 2): 40}, {"a": [TRIP] * 8})
    before = fleetshift.plan(city.write(tmp_path)).summary
    assert before["rerouted_trips"] == 2 and figures(before) == (0, 0)
    city.more = SETTLED
    assert fleetshift.plan(city.write(tmp_path)).summary["moved_trips"] == 0


@pytest.mark.parametrize(
    ("rule", "worth", "paid", "net"),
    [
        (SETTLED, 0, 0, 0),
        (SETTLED, 50, 0, 0),
        (SETTLED, 120, 5, 5),
        (SETTLED, 180, 12, 12),
        (SETTLED, 6000, 21, 879),
        ("", 40, 0, 0),
        ("", 60, 4, 1),
        ("", 120, 8, 8),
        ("", 6000, 12, 888),
    ],
)
def test_it_spends_only_while_a_dollar_buys_a_dollars_worth(cli, tmp_path, rule, worth, paid, net):
    scenario = pigou({"a": [TRIP] * 4}, more=rule).write(tmp_path)
    summary = fleetshift.plan(scenario, worth_per_hour=worth).summary
    assert (summary["total_payment"], summary["net_benefit"]) == pytest.approx((paid, net))
    assert (summary["moved_trips"] > 0) == (paid > 0)
    assert f"${paid}.00 of $1,000.00" in cli("plan", scenario, "--out", tmp_path / "out", "--worth-per-hour", worth).out


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10**6),
    trips=st.integers(0, 8),
    slots=st.sampled_from([1, 1, 4]),
    budget=st.sampled_from([0, 0.5, 3, 20, 1e4]),
    masked=st.booleans(),
)
def test_budget_limits_and_pay_hold(verify_plan, tmp_path_factory, seed, trips, slots, budget, masked):
    city, folder = roomy(random_city(seed, trips=trips, slots=slots, budget=budget)), tmp_path_factory.mktemp("city")
    city.more = SETTLED
    summary = fleetshift.plan(city.write(folder), folder / "out", masked=masked).summary
    assert summary["left_out"] == {} and summary["total_payment"] <= budget
    assert summary["settled_saving_minutes"] > 0 if summary["moved_trips"] else figures(summary) == (0, 0)
    verify_plan(folder / "scenario.toml", folder / "out")


@pytest.fixture(scope="module")
def plan_of():
    """`fleetshift.plan`, which makes a plan only once. Mark its users `xdist_group("settled")`."""
    plans = {}

    def plan_of(scenario):
        if (key := scenario.model_dump_json()) not in plans:
            plans[key] = fleetshift.plan(scenario)
        return plans[key]

    return plan_of


@pytest.fixture(scope="module", params=["demo", "Anaheim"])
def city(request, tmp_path_factory):
    """Anaheim is static."""
    folder = tmp_path_factory.mktemp("city")
    if request.param == "demo":
        return fleetshift.load_scenario(write_demo(folder))
    data = request.getfixturevalue("data")
    return fleetshift.load_scenario(public_scenario(folder, data, "Anaheim", fleets=3, more=SETTLED))


@pytest.mark.xdist_group("settled")
@pytest.mark.usefixtures("stored_baselines")
def test_a_masked_plan_is_the_open_one(city, plan_of):
    city = city.with_changes(horizon={"slots": 12, "slot_minutes": 5})
    open_plan, masked = plan_of(city), fleetshift.plan(city, masked=True)
    assert figures(masked.summary) == figures(open_plan.summary) and min(figures(masked.summary)) > 100
    assert masked.links.equals(open_plan.links)


@pytest.mark.xdist_group("settled")
@pytest.mark.usefixtures("stored_baselines")
def test_no_fixed_budget_has_much_more_net_benefit(city, plan_of):
    budgets = city.budget * np.geomspace(0.02, 1, 14)
    sweep = [figures(plan_of(city.with_changes(budget=budget)).summary) for budget in budgets.tolist()]
    for worth in (25, 60):
        best = max(worth * minutes / 60 - paid for paid, minutes in sweep)
        assert 0 < best <= 1.05 * fleetshift.plan(city, worth_per_hour=worth).summary["net_benefit"]


@pytest.mark.xdist_group("settled")
@pytest.mark.usefixtures("stored_baselines")
def test_the_spending_curve_tells_what_another_budget_would_buy(city, plan_of):
    curve = plan_of(city).summary["spending_curve"]
    assert [point["this_plan"] for point in curve].count(True) == 1
    assert (np.diff([(point["payment"], point["settled_saving_minutes"]) for point in curve], axis=0) > 0).all()
    point = curve[len(curve) // 2]
    smaller = fleetshift.plan(city, budget=point["payment"]).summary
    assert smaller["settled_saving_minutes"] == pytest.approx(point["settled_saving_minutes"], rel=0.05)


@pytest.mark.parametrize("baseline", ["equilibrium", "all-or-nothing"])
def test_under_the_papers_rule_masks_give_the_settled_saving_too(tmp_path, baseline):
    scenario = fleetshift.load_scenario(demo_by_the_papers_rule(tmp_path)).with_changes(model={"baseline": baseline})
    open_plan, masked = (fleetshift.plan(scenario, masked=masked).summary for masked in (False, True))
    assert masked["settled_saving_percent"] == pytest.approx(open_plan["settled_saving_percent"], abs=0.06)
    assert masked["unpaid_loss"] == pytest.approx(open_plan["unpaid_loss"], rel=0.1)


def test_settled_times_need_an_equilibrium(tmp_path):
    with pytest.raises(fleetshift.InputError, match=r'scenario\.toml.*needs baseline = "equilibrium"'):
        fleetshift.plan(pigou({"a": [TRIP]}, more=SETTLED + 'baseline = "all-or-nothing"').write(tmp_path))


@pytest.mark.parametrize(("limit", "held"), [(1.1, True), (1.5, False)])
def test_a_plan_says_when_limits_held_it_back(tmp_path, limit, held):
    summary = fleetshift.plan(braess({"a": [(1, 2, 0, limit)] * 6}, 500, more=SETTLED).write(tmp_path)).summary
    assert any("Detour limits" in note for note in summary["notes"]) == held


def test_a_few_more_dollars_buy_more_also_for_fleets_read_from_files(data, tmp_path):
    """Each agent then deals its usual routes by itself, so together they miss the equilibrium."""
    sample = public_scenario(tmp_path, data, "SiouxFalls", fleets=3, more=SETTLED)
    drawn, fleets = fleetshift.plan(sample, budget=0), []
    for name in drawn.fleets.name:
        drawn.assignments(name)[["origin", "destination", "departure"]].to_csv(tmp_path / f"{name}.csv", index=False)
        fleets.append({"name": name, "trips": f"{name}.csv"})
    scenario = fleetshift.load_scenario(sample).with_changes(sample=None, fleets=fleets)
    savings = [
        fleetshift.plan(scenario, budget=budget).summary["settled_saving_minutes"] for budget in (10, 30, 100, 300)
    ]
    assert savings[0] > 0 and (np.diff(savings) > 0).all()
