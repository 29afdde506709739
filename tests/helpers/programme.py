"""A programme's coordinator and agents as threads, over real gRPC on loopback. Either side can be stopped dead."""

import os
import shutil
import time
from concurrent.futures import Future, as_completed
from contextlib import suppress

import fleetshift
from fleetshift.operating.schedule import schedule_of
from fleetshift.operating.service import Timetable, _Served, serve_windows
from fleetshift.runtimes.agent_flags import AgentFlags
from fleetshift.runtimes.grpc_agent import run_agent
from fleetshift.runtimes.grpc_coordinator import CoordinatorFlags
from org_agent.service.participant import Participant
from org_agent.trips.options import TripOptions
from protos.wire.codec import decode_request
from protos.wire.framing import Address
from tests.helpers.federation import PATIENCE, in_thread
from tests.helpers.pki import make_pki

COORDINATOR = "the coordinator"


class Killed(BaseException):
    """Nothing in the product catches it."""


def wait_until(condition):
    latest = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < latest
        time.sleep(0.01)


class Programme:
    def __init__(self, scenario, windows, monkeypatch, masked=False):
        self.scenario, self.folder, self.windows, self.masked = scenario, scenario.parent, windows, masked
        self.trips = {fleet.name: fleet.trips for fleet in fleetshift.load_scenario(scenario).fleets}
        self.pki, self.out = make_pki(self.folder / "keys", self.trips), self.folder / "served"
        self.address, self.running, self.doomed = Address("127.0.0.1", 0), {}, {}
        answer, release = Participant.answer, _Served.release

        def answer_or_die(agent, call):
            self._die_if_doomed(agent.credentials.name, type(decode_request(call.request)).__name__)
            return answer(agent, call)

        monkeypatch.setattr(Participant, "answer", answer_or_die)
        monkeypatch.setattr(_Served, "release", lambda *given: self._die_if_doomed(COORDINATOR) or release(*given))
        monkeypatch.setattr("fleetshift.operating.collecting.LONGEST_WAIT_SECONDS", 0.05)
        monkeypatch.setattr("fleetshift.operating.collecting.PAUSE_SECONDS", 0.02)
        monkeypatch.setattr("org_agent.operating.driven_files.QUIET_SECONDS", 0.0)
        monkeypatch.setattr("org_agent.service.client.LONGEST_PAUSE_SECONDS", 0.1)
        monkeypatch.setattr("coordinator.service.connections.LINGER_SECONDS", 0.1)
        monkeypatch.setattr("coordinator.service.server.WATCH_SECONDS", 0.05)

    def _die_if_doomed(self, name, request=None):
        if self.doomed.get(name, "") in (None, request):
            del self.doomed[name]
            raise Killed

    def serve(self, join=PATIENCE, deadline=PATIENCE, budget=None, metrics=None, **timetable):
        flags = CoordinatorFlags(self.address, self.pki, self.out, self.masked, join, deadline, metrics)
        schedule = schedule_of(fleetshift.load_scenario(self.scenario), self.windows, budget, self.masked)
        served = in_thread(serve_windows, schedule, flags, Timetable(**timetable), (bound := Future()).set_result)
        wait_until(lambda: bound.done() or served.done())
        if not bound.done():
            served.result()
        self.address, self.running[COORDINATOR] = bound.result(), served

    def agent(self, name, reports=False, out=None, **flags):
        """One that `reports` waits for `drive`."""
        if reports:
            (self.folder / f"driven-{name}").mkdir(exist_ok=True)
        how = {"driven": self.folder / f"driven-{name}"} if reports else {"compliance": 1.0}
        flags = AgentFlags(**{"windows": self.windows, "no_end": self.windows is None} | how | flags)
        self.running[name] = in_thread(
            run_agent, self.address, self.pki.parent / name, self.trips[name], TripOptions(),
            out or self.out / name, None, self.masked, PATIENCE, flags,
        )  # fmt: skip

    def start(self, reporting="", **options):
        self.serve(**options)
        for name in self.trips:
            self.agent(name, name in reporting)

    def kill(self, name, at=None):
        """An agent dies as it is asked for something, or for `at`. The coordinator dies between plans."""
        self.doomed[name] = at
        with suppress(Killed):
            self.running.pop(name).result(PATIENCE)

    def planned(self, window):
        wait_until((self.out / f"window-{window:03d}/summary.json").exists)

    def drive(self, name, window, text=None, modified=None):
        """By default, as offered."""
        draft, file = self.folder / "draft", f"window-{window:03d}"
        shutil.copy(self.out / name / file / "assignments.csv", draft) if text is None else draft.write_text(text)
        os.utime(draft, (modified or time.time(),) * 2)
        draft.rename(self.folder / f"driven-{name}" / f"{file}.csv")

    def offers(self, column):
        return fleetshift.read_ledger(self.out).offers[column].tolist()

    def finish(self):
        for future in as_completed(self.running.values(), 2 * PATIENCE):
            future.result()
        return fleetshift.read_ledger(self.out)
