"""The agent of the gRPC runtime: one company's process."""

import hashlib
import logging
import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from fleetshift.report.offer import offer_page
from fleetshift.runtimes.agent_flags import AgentFlags
from fleetshift.runtimes.metrics import Figure, expiry_figure, serving_metrics
from org_agent.operating.claims import ClaimsAgent
from org_agent.own_files import OwnFiles, left_unsaved
from org_agent.privacy.disclosure import LOG_FILE
from org_agent.service.client import take_part
from org_agent.service.participant import Participant
from org_agent.trips.files import TripsFile
from org_agent.trips.options import TripOptions
from protos.security.credentials import load_fleet
from protos.security.renewal import Renewing
from protos.transport import Responder
from protos.wire.framing import Address
from protos.wire.journal import Remember
from roadnet.errors import InputError
from roadnet.support.held_files import FileHeld, newest_unsaved, require_closed
from roadnet.tables.versions import table_digest

log = logging.getLogger("fleetshift.agent")


def run_agent(
    address: Address,
    pki: Path,
    trips: Path,
    options: TripOptions,
    out: Path,
    max_detour: float | None,
    require_masked: bool,
    wait_seconds: float,
    flags: AgentFlags,
    metrics: Address | None = None,
) -> None:
    """Returns once the run is over and the assignments are written."""
    if max_detour is not None and not 1 <= max_detour < math.inf:
        raise InputError(f"--max-detour {max_detour:g}: give a factor of the fastest time, 1 or more, such as 1.5.")
    if address.port == 0:
        raise InputError(f"--connect {address}: give the port that the coordinator printed.")
    renewing = Renewing(pki, load_fleet, log, "Send the planner request.csr again, and put the new fleet.crt here.")
    credentials = renewing()
    settings = f"{credentials.name} {max_detour} {require_masked} {options.model_dump_json()}"
    if flags.max_shift_minutes is not None:
        settings += f" {flags.max_shift_minutes}"
    inputs = _fingerprint(trips, settings)
    files, routes, file, fleet = OwnFiles(offer_page), out / "assignments.csv", TripsFile(trips, options), None
    if flags.in_programme:  # The file may change from window to window.
        inputs = hashlib.sha256(settings.encode()).hexdigest()
        fleet = flags.fleet(credentials.name, file, out, max_detour, files)

    def make_agent(remember: Remember) -> Responder:
        if fleet is not None:
            return flags.window_agent(fleet, remember)
        return flags.agent(credentials.name, file, out, max_detour, remember, files)

    claims = ClaimsAgent(fleet, deployed=True) if fleet else None
    side = Participant(
        make_agent, credentials, out, inputs=inputs, require_masked=require_masked, claims=claims, renew=renewing
    )

    def figures() -> Iterator[Figure]:
        yield Figure("agent_connected", "1 while the agent has a coordinator.", side.connected)
        yield Figure("agent_left_out", "1 if the fleet missed the latest plan.", bool(side.left_out or side.fault))
        yield Figure(
            "agent_unclaimed_offers", "Accepted offers that await a report.", len(fleet.unclaimed) if fleet else 0
        )
        yield expiry_figure(credentials.name, renewing.expires_at)

    with closing(side), serving_metrics(metrics, figures):
        if not side.in_mid_run:  # A run that is under way has a deadline, and cannot wait for a person.
            require_closed([routes, out / LOG_FILE])
        take_part(side, address, math.inf if flags.no_end else wait_seconds)
    files.finish()
    # Started again just after the end, it writes nothing, and must not vouch for a file that the run left stale.
    if fleet is None and routes not in files.written and newest_unsaved(routes):
        raise FileHeld(left_unsaved(routes))


def _fingerprint(trips: Path, settings: str) -> str:
    """Stays on this machine. Reading the file now also finds a wrong path before any connection is made."""
    try:
        return table_digest(trips, settings.encode())
    except OSError as error:
        raise InputError(f"{trips}: cannot be read ({error.strerror}).") from None
