"""The agent of the gRPC runtime: one company's process."""

import hashlib
import math
from contextlib import closing
from pathlib import Path

from fleetshift.report.offer import offer_page
from fleetshift.runtimes.agent_flags import AgentFlags
from org_agent.own_files import OwnFiles, left_unsaved
from org_agent.privacy.disclosure import LOG_FILE
from org_agent.service.client import take_part
from org_agent.service.participant import Participant
from org_agent.trips.files import TripsFile
from org_agent.trips.options import TripOptions
from protos.security.credentials import load_fleet
from protos.transport import Responder
from protos.wire.framing import Address
from protos.wire.journal import Remember
from roadnet.errors import InputError
from roadnet.support.held_files import FileHeld, newest_unsaved, require_closed
from roadnet.tables.versions import table_digest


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
) -> None:
    """Returns once the run is over and the assignments are written."""
    if max_detour is not None and not 1 <= max_detour < math.inf:
        raise InputError(f"--max-detour {max_detour:g}: give a factor of the fastest time, 1 or more, such as 1.5.")
    if address.port == 0:
        raise InputError(f"--connect {address}: give the port that the coordinator printed.")
    credentials = load_fleet(pki)
    settings = f"{credentials.name} {max_detour} {require_masked} {options.model_dump_json()}"
    if flags.max_shift_minutes is not None:
        settings += f" {flags.max_shift_minutes}"
    inputs = _fingerprint(trips, settings)
    if flags.windows is not None:  # The file may change from window to window.
        inputs = hashlib.sha256(settings.encode()).hexdigest()

    files, routes = OwnFiles(offer_page), out / "assignments.csv"

    def make_agent(remember: Remember) -> Responder:
        return flags.agent(credentials.name, TripsFile(trips, options), out, max_detour, remember, files)

    with closing(Participant(make_agent, credentials, out, inputs=inputs, require_masked=require_masked)) as side:
        if not side.in_mid_run:  # A run that is under way has a deadline, and cannot wait for a person.
            require_closed([routes, out / LOG_FILE])
        take_part(side, address, wait_seconds)
    files.finish()
    # Started again just after the end, it writes nothing, and must not vouch for a file that the run left stale.
    if flags.windows is None and routes not in files.written and newest_unsaved(routes):
        raise FileHeld(left_unsaved(routes))


def _fingerprint(trips: Path, settings: str) -> str:
    """Stays on this machine. Reading the file now also finds a wrong path before any connection is made."""
    try:
        return table_digest(trips, settings.encode())
    except OSError as error:
        raise InputError(f"{trips}: cannot be read ({error.strerror}).") from None
