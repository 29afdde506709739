"""A real gRPC coordinator and real agents on loopback, as threads of the test's process."""

import threading
from concurrent.futures import Future
from contextlib import closing, contextmanager

from fleetshift.runtimes.grpc_coordinator import Venue, federation
from org_agent.agent import FleetAgent
from org_agent.client import take_part
from org_agent.participant import Participant
from protos.credentials import load_fleet
from protos.framing import Address
from tests.pki import make_pki

PATIENCE = 120.0
"""Never used up by a passing test. Cold kernels compile within it."""


def in_thread(function, *arguments):
    future = Future()

    def run():
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def start_agent(make_agent, credentials, address, out, wait=PATIENCE, **options):
    """A future of the `Participant`, once it has taken part."""

    def run():
        with closing(Participant(lambda remember: make_agent(), credentials, out, **options)) as participant:
            take_part(participant, address, wait)
        return participant

    return in_thread(run)


class Meeting:
    """A scenario's coordinator, whose agents are started one by one. It listens on the same port each time."""

    def __init__(self, setting, folder, out=None):
        self.setting, self.out, self.sources = setting, out or folder / "out", setting.trip_sources()
        self.pki = make_pki(folder / "pki", self.sources)
        self.address = Address("127.0.0.1", 0)

    @contextmanager
    def serve(self, masked=False, join=PATIENCE, deadline=PATIENCE):
        venue = Venue(self.address, self.pki, self.out, masked, join, deadline)
        with federation(self.setting.scenario, venue, lambda address: setattr(self, "address", address)) as fleets:
            yield fleets

    def agent(self, name, wrap=lambda agent: agent, **options):
        out = self.out / "fleets" / name
        credentials = load_fleet(self.pki.parent / name)
        return start_agent(
            lambda: wrap(FleetAgent(name, self.sources[name], out)), credentials, self.address, out, **options
        )
