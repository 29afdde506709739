"""The fleets of a programme as actors that live across windows. Their coordinator is the calling process."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from coordinator.service.checkpoint import CheckpointMismatch
from fleetshift.planning.base_case import Progress, quiet
from fleetshift.runtimes.ray_process import Deliver, DriverProcess, Hire, WindowCall
from fleetshift.runtimes.ray_runtime import DEADLINE_SECONDS, announced_session, pickled, require_memory
from fleetshift.scenario.sampling import DrawnTrips
from org_agent.operating.fleet import Fleet
from org_agent.service.checkpoint import InputsChanged, RequestChanged
from protos.messages import Begin, Reply, Request
from protos.wire.calls import Lost
from protos.wire.codec import decode_reply, encode
from roadnet.errors import FleetshiftError


@contextmanager
def hired(
    fleets: list[Fleet],
    drawn: Mapping[str, DrawnTrips],
    masked: bool,
    checkpoints: Path,
    address: str | None,
    progress: Progress,
) -> Iterator[DriverProcess]:
    """An actor for each fleet, while the block lasts. Sampled fleets read `drawn`, of which each actor gets a copy."""
    if address is None:
        require_memory(len(fleets))
    packed = {fleet.name: pickled((fleet, drawn), f'The policy of "{fleet.name}"') for fleet in fleets}
    with announced_session(address, progress) as driver:
        driver.carry_out(Hire(packed, masked, checkpoints.absolute(), os.getcwd()), progress)
        try:
            yield driver
        finally:
            if driver.alive:
                driver.carry_out(Hire({}, masked, checkpoints, ""), quiet)


@dataclass(frozen=True, eq=False)
class ActorFleets:
    """`Fleets` for one run. When a stopped command repeats a run's requests, the actors repeat their replies."""

    driver: DriverProcess
    drawn: Mapping[str, DrawnTrips]
    window: int
    run: str
    _asked: Counter[str] = field(default_factory=Counter)

    def ask(self, requests: Mapping[str, Request]) -> dict[str, Reply]:
        encoded = {request: encode(request) for request in set(requests.values())}
        calls = {
            name: WindowCall(self.run, self._asked[name], encoded[request], self.window, self._trips(name, request))
            for name, request in requests.items()
        }
        self._asked.update(calls.keys())
        try:
            outcomes = self.driver.carry_out(Deliver(calls, DEADLINE_SECONDS), quiet)
        except (InputsChanged, RequestChanged) as error:
            raise CheckpointMismatch(str(error)) from None
        for name, outcome in outcomes.items():
            # Going on without it would put into the ledger what no fleet has chosen.
            if isinstance(outcome, Lost):
                raise FleetshiftError(f"Ray has lost the fleet {name}: {outcome.reason}. Repeat the command to go on.")
        return {name: decode_reply(outcome) for name, outcome in outcomes.items()}

    def _trips(self, fleet: str, request: Request) -> bytes:
        return pickled(self.drawn[fleet]) if isinstance(request, Begin) and fleet in self.drawn else b""
