"""Pay fleets to move a few trips, so that everyone's travel time falls. docs/reference/python.md shows the API."""

from importlib import import_module
from typing import TYPE_CHECKING

from fleetshift.siblings import load_if_hidden

__version__ = "0.6.0"

load_if_hidden()
import_module("roadnet.support.former_paths").keep_former_paths(__name__)

if TYPE_CHECKING:
    from fleetshift.api import baseline as baseline
    from fleetshift.api import plan as plan
    from fleetshift.operating.local import operate as operate
    from fleetshift.operating.results import OperationResult as OperationResult
    from fleetshift.operating.results import read_ledger as read_ledger
    from fleetshift.planning.results import BaselineResult as BaselineResult
    from fleetshift.planning.results import PlanKept as PlanKept
    from fleetshift.planning.results import PlanResult as PlanResult
    from fleetshift.scenario.detectors import calibrate as calibrate
    from fleetshift.scenario.detectors import estimate_demand as estimate_demand
    from fleetshift.scenario.settings import Scenario as Scenario
    from fleetshift.scenario.settings import load_scenario as load_scenario
    from fleetshift.simulation.exporting import export as export
    from fleetshift.simulation.results import SimulationResult as SimulationResult
    from fleetshift.simulation.running import simulate as simulate
    from fleetshift.studies.results import StudyResult as StudyResult
    from fleetshift.studies.running import study as study
    from org_agent.dispatch.dispatcher import Dispatch as Dispatch
    from org_agent.dispatch.dispatcher import Dispatcher as Dispatcher
    from org_agent.operating.policy import FleetOffer as FleetOffer
    from roadnet.delay import BPR as BPR
    from roadnet.delay import DelayFunction as DelayFunction
    from roadnet.detectors.options import ReadingOptions as ReadingOptions
    from roadnet.errors import FleetshiftError as FleetshiftError
    from roadnet.errors import InputError as InputError

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "baseline": "fleetshift.api",
    "plan": "fleetshift.api",
    "study": "fleetshift.studies.running",
    "StudyResult": "fleetshift.studies.results",
    "simulate": "fleetshift.simulation.running",
    "SimulationResult": "fleetshift.simulation.results",
    "export": "fleetshift.simulation.exporting",
    "operate": "fleetshift.operating.local",
    "read_ledger": "fleetshift.operating.results",
    "OperationResult": "fleetshift.operating.results",
    "FleetOffer": "org_agent.operating.policy",
    "Dispatcher": "org_agent.dispatch.dispatcher",
    "Dispatch": "org_agent.dispatch.dispatcher",
    "calibrate": "fleetshift.scenario.detectors",
    "estimate_demand": "fleetshift.scenario.detectors",
    "ReadingOptions": "roadnet.detectors.options",
    "BaselineResult": "fleetshift.planning.results",
    "PlanKept": "fleetshift.planning.results",
    "PlanResult": "fleetshift.planning.results",
    "Scenario": "fleetshift.scenario.settings",
    "load_scenario": "fleetshift.scenario.settings",
    "BPR": "roadnet.delay",
    "DelayFunction": "roadnet.delay",
    "FleetshiftError": "roadnet.errors",
    "InputError": "roadnet.errors",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'fleetshift' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*globals(), *_HOMES]
