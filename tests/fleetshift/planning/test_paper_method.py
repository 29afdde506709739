"""`--method paper`, from the scenario file to the plan."""

from dataclasses import replace

import numpy as np
import pytest

import fleetshift
from coordinator.solver import paper
from fleetshift.planning.base_case import prepare
from fleetshift.planning.plan import plan_with
from fleetshift.runtimes.local import LocalFleets
from org_agent.agent import FleetAgent
from org_agent.privacy.audit import audit
from protos.messages import RouteCounts
from protos.paper_messages import PaperCounts, PaperStep, StartPaper
from protos.transport import ProtocolError
from roadnet.errors import InputError
from tests.helpers.cities import City, demo_by_the_papers_rule, pigou, public_scenario

TRIP = (1, 2, 0, None)
PAPER = '[solver]\nmethod = "paper"\n'


def with_paper(path, **settings):
    return fleetshift.load_scenario(path).with_changes(solver={"method": "paper", "paper": settings})


def test_sioux_falls_reaches_99_percent_of_the_fast_saving(data, tmp_path):
    scenario = public_scenario(tmp_path, data, "SiouxFalls")
    fast = fleetshift.plan(scenario).summary
    slow = fleetshift.plan(scenario, method="paper").summary
    assert slow["status"] == "solved" and slow["bound_minutes"] == fast["bound_minutes"]
    for saving in ("relaxed_saving_minutes", "saving_minutes"):
        assert slow[saving] >= 0.99 * fast[saving] > 0
    assert slow["budget_price"] == pytest.approx(fast["budget_price"], rel=0.2)


@pytest.mark.parametrize(("budget", "moved", "saving", "relaxed"), [(0, 0, 0, 0), (6, 1, 5, 6.75), (1000, 3, 9, 9)])
def test_plans_worked_by_hand(tmp_path, budget, moved, saving, relaxed):
    city = pigou({"a": [TRIP] * 4, "b": [TRIP] * 3, "idle": []}, budget, more=PAPER)
    summary = fleetshift.plan(city.write(tmp_path)).summary
    assert (summary["status"], summary["rerouted_trips"]) == ("solved", moved)
    assert summary["saving_minutes"] == pytest.approx(saving) and 4 * moved - 0.02 <= summary["total_payment"] <= budget
    assert summary["relaxed_saving_minutes"] == pytest.approx(relaxed, rel=0.01)


def test_only_drivers_whose_limit_allows_it_move(tmp_path):
    city = pigou({"mixed": [(1, 2, 0, 1.1)] * 5 + [(1, 2, 0, 1e300)] * 2}, more=PAPER)
    plan = fleetshift.plan(city.write(tmp_path))
    assert list(plan.assignments("mixed").links) == ["1"] * 5 + ["2"] * 2
    assert plan.summary["relaxed_saving_minutes"] == pytest.approx(8, rel=0.01)


@pytest.mark.parametrize("settings", [{"max_rounds": 3}, {"max_rounds": 40, "rho": 0.5, "regulariser": 1}], ids=str)
def test_a_run_that_is_cut_short_still_keeps_every_promise(verify_plan, tmp_path, settings):
    scenario = demo_by_the_papers_rule(tmp_path)
    plan = fleetshift.plan(with_paper(scenario, **settings), tmp_path / "out")
    assert (plan.status, plan.summary["rounds"]) == ("round_limit", settings["max_rounds"])
    assert (plan.history.saving_minutes <= plan.history.bound_saving_minutes).all()
    assert plan.summary["saving_minutes"] >= 0
    verify_plan(scenario, tmp_path / "out")


def test_it_starts_from_the_usual_routes_and_counts_only_its_own_rounds(tmp_path):
    scenario = demo_by_the_papers_rule(tmp_path)
    fast, slow = fleetshift.plan(scenario), fleetshift.plan(scenario, method="paper")
    savings, own = slow.history.saving_minutes / fast.summary["relaxed_saving_minutes"], slow.summary["paper"]
    assert savings.iloc[0] < 0.01 and savings.iloc[-1] > 0.99
    assert (len(savings), own["certificate_rounds"]) == (slow.summary["rounds"], fast.summary["rounds"])
    assert 0 < max(own["primal_residual"], own["dual_residual"]) <= 2e-3
    assert "certificate" in slow.summary["seconds"] and "paper" not in fast.summary


def test_the_fast_methods_point_is_not_handed_on(tmp_path):
    """After one round nobody has moved, so the projection is given nothing to round."""
    scenario = pigou({"a": [TRIP] * 7}).write(tmp_path)
    summary = fleetshift.plan(with_paper(scenario, max_rounds=1, regulariser=0)).summary
    assert (summary["saving_minutes"], summary["gap_percent"]) == (0, 100)


def test_the_audit_counts_the_single_trips_that_it_shows(tmp_path):
    city = pigou({"lone": [TRIP], "pair": [TRIP] * 2}, more=PAPER)
    summary = fleetshift.plan(city.write(tmp_path), tmp_path / "out").summary
    lone, pair = audit(tmp_path / "out")
    assert (lone.single_trip_cells, pair.single_trip_cells) == (1, 0)
    assert lone.messages["PaperCounts"] == summary["rounds"] and len(lone.routes) == 2
    assert "t0-0" not in (tmp_path / "out/fleets/lone/disclosures.jsonl").read_text()


class Faulty:
    def __init__(self, inner, kind, changes):
        self.inner, self.kind, self.changes = inner, kind, changes

    def handle(self, request):
        reply = self.inner.handle(request)
        return replace(reply, **self.changes) if isinstance(reply, self.kind) else reply


def agents_of(city, folder):
    base_case = prepare(fleetshift.load_scenario(city.write(folder)))
    return base_case, {name: FleetAgent(name, source) for name, source in base_case.trip_sources().items()}


@pytest.mark.parametrize(
    ("kind", "changes", "reason"),
    [
        (PaperCounts, {"counts": np.zeros(3)}, "do not fit"),
        (PaperCounts, {"counts": np.array([np.nan, 0])}, "impossible counts"),
        (PaperCounts, {"feasible_counts": np.array([4.0, -1])}, "impossible counts"),
        (PaperCounts, {"feasible_counts": np.array([1.0, 1])}, "lose or gain trips"),
        (PaperCounts, {"dual_squares": -1.0}, "impossible residual"),
        (RouteCounts, {"usual_counts": np.array([0, 3])}, "not in use"),
    ],
)
def test_a_fleet_that_answers_nonsense_is_left_out(tmp_path, kind, changes, reason):
    base_case, agents = agents_of(pigou({"good": [TRIP] * 2, "bad": [TRIP] * 3}, more=PAPER), tmp_path)
    summary = plan_with(base_case, LocalFleets(agents | {"bad": Faulty(agents["bad"], kind, changes)})).summary
    assert list(summary["left_out"]) == ["bad"] and reason in summary["left_out"]["bad"]
    assert summary["saving_minutes"] == pytest.approx(8) and summary["total_payment"] == 8


def test_an_agent_refuses_requests_that_do_not_fit(tmp_path):
    base_case, agents = agents_of(pigou({"a": [TRIP]}, more='[model]\nroutes = "disjoint"'), tmp_path)
    agent = agents["a"]
    agent.handle(base_case.problem().begin("a"))
    for request in (PaperStep(np.zeros(2)), StartPaper(0.0, 0.1), StartPaper(1.0, -1.0)):
        with pytest.raises(ProtocolError):
            agent.handle(request)
    agent.handle(StartPaper(1.0, 0.1))
    for targets in (np.zeros(1), np.array([0, 1e300])):
        with pytest.raises(ProtocolError, match="do not fit"):
            agent.handle(PaperStep(targets))


def test_a_city_without_choices_needs_no_round(tmp_path):
    city = City([(1, 2, 10, 10, 1, 1)], {(1, 2): 10}, {"a": [TRIP]}, more=PAPER)
    summary = fleetshift.plan(city.write(tmp_path)).summary
    assert (summary["status"], summary["rounds"], summary["saving_minutes"]) == ("solved", 0, 0)


def test_a_problem_too_large_to_factor_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "MOST_ENTRIES", 1)
    with pytest.raises(InputError, match="Use fewer slots, or --method fast"):
        fleetshift.plan(pigou({"a": [TRIP]}, more=PAPER).write(tmp_path))


@pytest.mark.parametrize("line", ["rho = 0", "regulariser = -1", "max_rounds = 0", "primal_tolerance = 1", "roh = 2"])
def test_bad_settings_exit_2(cli, tmp_path, line):
    scenario = pigou({"a": [TRIP]}, more=f"[solver.paper]\n{line}").write(tmp_path)
    run = cli("plan", scenario, "--out", tmp_path / "out", "--method", "paper")
    assert run.code == 2 and line.split()[0] in run.err
