"""A programme's actors as plain objects, which start at no cost. test_ray.py has them on Ray itself."""

import logging
from contextlib import nullcontext

import pytest

import fleetshift
from coordinator.ledger.database import Ledger
from fleetshift.runtimes.ray_actors import ProgrammeActor, Workplace
from fleetshift.runtimes.ray_process import Hire
from protos.wire.calls import Lost
from tests.helpers.cities import pigou


class PlainDriver:
    """The actor of fleet b dies twice in a plan, and once in a masked errand. Those that are `lost` stay dead."""

    alive = True

    def __init__(self):
        self.actors, self.lost = {}, set()

    def carry_out(self, order, progress):
        for name in list(self.actors):
            if isinstance(order, Hire) or (name == "b" and name in order.calls and order.calls[name].number in (2, 9)):
                self.actors.pop(name)._checkpointed().close()
        if isinstance(order, Hire):
            self.hired = order
            return None
        return {
            name: Lost("it died") if name in self.lost else self.actor(name).answer(call)
            for name, call in order.calls.items()
        }

    def actor(self, name):
        if name not in self.actors:
            place = Workplace(self.hired.checkpoints, self.hired.working_folder)
            self.actors[name] = ProgrammeActor(name, self.hired.fleets[name], None, self.hired.masked, place)
        return self.actors[name]


@pytest.fixture
def driver(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "fleetshift.agent")  # Both undo what an actor does to its process.
    monkeypatch.setattr(logging.getLogger("fleetshift.agent"), "handlers", [])
    monkeypatch.setattr("fleetshift.runtimes.ray_programme.announced_session", lambda *given: nullcontext(plain))
    return (plain := PlainDriver())


@pytest.fixture
def operate(tmp_path, driver):
    """In each of two windows, each of three fleets has one trip. All three move, for $4 each."""
    scenario = pigou({name: [(1, 2, 0, None), (1, 2, 1, None)] for name in "abc"}).write(tmp_path)
    return lambda runtime, out=None, **more: fleetshift.operate(
        scenario, tmp_path / (out or runtime), windows=2, runtime=runtime, **more
    )


def stop_at_the_offers(monkeypatch, run, after=True):
    def stop(*given):
        if after:
            original(*given)
        raise KeyboardInterrupt

    original = Ledger.offer
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Ledger, "offer", stop)
        run()


@pytest.mark.parametrize("masked", [False, True])
def test_a_stop_after_the_offers_goes_on_with_the_same_trips(tmp_path, operate, monkeypatch, masked):
    for runtime in ("local", "ray"):
        stop_at_the_offers(monkeypatch, lambda runtime=runtime: operate(runtime, masked=masked))
    trips = tmp_path / "fleet0.csv"
    trips.write_text(trips.read_text().replace("07:00", "06:00"))
    here, there = operate("local", masked=masked), operate("ray", masked=masked)
    assert there.entries.paid_cents.tolist() == [400] * 6
    assert there.windows.achieved_saving_minutes.tolist() == pytest.approx([9, 9])
    assert there.entries.equals(here.entries) and there.windows.equals(here.windows)
    for name in ("assignments.csv", "observed.csv", *([] if masked else ["disclosures.jsonl"])):
        here, there = ([file.read_bytes() for file in sorted((tmp_path / out).rglob(name))] for out in ("local", "ray"))
        assert here == there != []


@pytest.mark.parametrize(("first", "then"), [("local", "ray"), ("ray", "local")])
def test_offers_stand_when_the_runtime_changes(tmp_path, operate, monkeypatch, first, then):
    stop_at_the_offers(monkeypatch, lambda: operate(first, "out", masked=True))
    assert operate(then, "out", masked=True).entries.paid_cents.tolist() == [400] * 6
    assert not (tmp_path / "out/checkpoint/fleets").exists()


def test_a_window_that_cannot_be_replayed_begins_afresh(tmp_path, operate, monkeypatch):
    stop_at_the_offers(monkeypatch, lambda: operate("ray", masked=True), after=False)
    (tmp_path / "ray/checkpoint/fleets/a/agent.journal").unlink()  # Its key for the masks goes with it.
    assert operate("ray", masked=True).entries.paid_cents.tolist() == [400] * 6


def test_a_lost_actor_stops_the_programme_and_costs_no_offer(operate, driver):
    driver.lost.add("c")
    with pytest.raises(fleetshift.FleetshiftError, match=r"lost the fleet c: it died\. Repeat the command"):
        operate("ray")
    driver.lost.clear()
    assert operate("ray").entries.paid_cents.tolist() == [400] * 6
