"""A real gRPC coordinator and real agents on loopback, as threads of the test's process."""

import threading
from concurrent.futures import Future
from contextlib import closing, contextmanager

from fleetshift.runtimes.grpc_coordinator import CoordinatorFlags, federation
from org_agent.agent import FleetAgent
from org_agent.service.client import take_part
from org_agent.service.participant import Participant
from protos.security.credentials import load_fleet
from protos.wire.framing import Address
from tests.helpers.pki import make_pki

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


class Loopback:
    """A scenario's coordinator, whose agents are started one by one. It listens on the same port each time."""

    def __init__(self, base_case, folder, out=None):
        self.base_case, self.out, self.sources = base_case, out or folder / "out", base_case.trip_sources()
        self.pki = make_pki(folder / "pki", self.sources)
        self.address = Address("127.0.0.1", 0)

    @contextmanager
    def serve(self, masked=False, join=PATIENCE, deadline=PATIENCE):
        flags = CoordinatorFlags(self.address, self.pki, self.out, masked, join, deadline)
        with federation(self.base_case.scenario, flags, lambda address: setattr(self, "address", address)) as fleets:
            yield fleets

    def agent(self, name, wrap=lambda agent: agent, **options):
        out = self.out / "fleets" / name
        credentials = load_fleet(self.pki.parent / name)
        return start_agent(
            lambda: wrap(FleetAgent(name, self.sources[name], out)), credentials, self.address, out, **options
        )
