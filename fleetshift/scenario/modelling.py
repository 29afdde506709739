"""What a scenario's keys mean to the model, for a plan and for `check` alike."""

from fleetshift.scenario.settings import FleetTerms, Scenario
from protos.messages import Vehicle
from roadnet.delay import BPR, Akcelik, Conical, DelayFunction
from roadnet.errors import InputError
from roadnet.network import Network
from roadnet.vehicles import CAR, kind_of


def delay_of(scenario: Scenario) -> DelayFunction:
    settings = scenario.network
    if settings.delay == "conical":
        return Conical(settings.conical_alpha)
    return Akcelik(settings.akcelik_j, settings.akcelik_hours) if settings.delay == "akcelik" else BPR()


def vehicle_of(terms: FleetTerms) -> Vehicle | None:
    """None for a car that counts as one."""
    return None if (kind_of(terms.vehicle), terms.pce) == (CAR, 1) else Vehicle(kind_of(terms.vehicle), terms.pce)


def require_tolls_payable(scenario: Scenario, network: Network) -> None:
    if scenario.solver.method == "paper" and network.rules is not None and network.rules.tolled:
        raise InputError(
            f'{scenario.path}: the method "paper" cannot pay tolls. Use --method fast, or set toll_factor = 0 '
            "under [network] to leave them out."
        )
