"""Programs that were written against the module paths of release 0.1.0."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from tests.helpers.cities import pigou

RELEASED = {
    module: names.split()
    for module, _, names in (
        line.partition(": ") for line in Path(__file__).with_name("modules-0.1.0.txt").read_text().splitlines()
    )
    if not module.startswith("fleetshift.runtimes.ray_")  # Only Ray's own process may import Ray.
}
PROGRAM = """
import sys
from coordinator.negotiation import Negotiation
from fleetshift.runtimes.local import LocalFleets
from fleetshift.scenario import load_scenario
from fleetshift.setting import prepare
from org_agent.agent import FleetAgent
from roadnet import tntp
from roadnet.arrays import *
from roadnet.equilibrium import solve_equilibrium
import roadnet.horizon

setting = prepare(scenario := load_scenario(sys.argv[1]))
agents = {name: FleetAgent(name, source) for name, source in setting.trip_sources().items()}
print(Negotiation(setting.problem(), LocalFleets(agents)).run().status)
network = tntp.read_tntp_network(scenario.network.path)
demand = tntp.read_tntp_trips(next(scenario.network.path.glob("*_trips.tntp")), network)
traffic = solve_equilibrium(network, demand, roadnet.horizon.Horizon(420, 60, 1))
print(round(dot(traffic.volume[0], traffic.minutes[0])) == round(setting.equilibrium.window_minutes) > 0)
"""


def test_every_function_and_class_is_still_at_its_path():
    missing = [
        (module, n) for module, names in RELEASED.items() for n in names if not hasattr(import_module(module), n)
    ]
    assert len(RELEASED) > 150 and missing == []


def test_a_former_name_is_the_same_object():
    from coordinator.panel import Panel

    from coordinator.solver.validated_fleets import ValidatedFleets

    assert Panel is ValidatedFleets


@pytest.mark.parametrize("statement", ["import roadnet.nothing", "from roadnet.tables import nothing"])
def test_what_never_was_is_still_missing(statement):
    with pytest.raises(ImportError):
        exec(statement)


def test_a_whole_program_runs(tmp_path):
    scenario = pigou({"a": [(1, 2, 0, None)]}).write(tmp_path)
    assert subprocess.check_output([sys.executable, "-c", PROGRAM, scenario], text=True).split() == ["solved", "True"]
