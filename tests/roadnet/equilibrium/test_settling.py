import numpy as np
import pytest

from roadnet.delay import BPR, DelayFunction
from roadnet.demand import Cells
from roadnet.equilibrium import settling
from roadnet.equilibrium.settling import equilibrium_volume_of, settled_saving, system_optimum_percent
from roadnet.equilibrium.solve import solve_equilibrium
from roadnet.horizon import Horizon
from tests.helpers.roads import PEAK, cells_of, demand_of, network_of, over_slots, public

HOUR = Horizon(slot_minutes=60, slots=1)
PIGOU = network_of([(0, 1, 10, 100, 1, 1), (0, 1, 20)])
"""Of 120 vehicles an hour, 100 take the first road, which then takes 20 minutes like the second."""


class Linear(DelayFunction):
    def minutes(self, network, links, flow):
        return network.free_minutes[links] * (1 + network.alpha[links] * flow / network.capacity[links])


def pigou_saving(fleet_trips, moved):
    equilibrium = solve_equilibrium(PIGOU, demand_of({(0, 1): 120}), HOUR)
    cells, change = cells_of([(0, 1, 0)] * len(fleet_trips)), np.array([[-moved, moved]], float)
    return settled_saving(PIGOU, HOUR, BPR(), equilibrium, cells, np.array(fleet_trips), change)


def test_other_drivers_take_up_the_room_that_a_fleet_makes():
    assert pigou_saving([24], moved=10) == pytest.approx(0, abs=1e-6)


def test_a_saving_stays_once_nobody_is_left_to_take_the_room():
    # The fleets' 60 all take the second road; the other 60 have the first, at 16 minutes.
    assert pigou_saving([40, 20], moved=50) == pytest.approx(60 * 4)


def test_fleets_larger_than_their_pair_leave_nobody_to_adapt():
    assert pigou_saving([500], moved=50) == pytest.approx(50 * 5)
    assert pigou_saving([500], moved=-10) == pytest.approx(-110 * 1)


def test_no_change_saves_nothing():
    assert pigou_saving([60], moved=0) == 0


def test_slots_settle_one_by_one():
    horizon = Horizon(slot_minutes=60, slots=2)
    equilibrium = solve_equilibrium(PIGOU, demand_of({(0, 1): [120, 120]}), horizon)
    change = np.zeros(equilibrium.volume.shape)
    change[1] = -50, 50
    cells = cells_of([(0, 1, 0), (0, 1, 1), (1, 0, 0)])
    assert settled_saving(PIGOU, horizon, BPR(), equilibrium, cells, np.array([60, 60, 7]), change) == pytest.approx(
        240
    )


def test_solver_noise_is_far_below_a_typical_saving(data, monkeypatch):
    network, demand = public(data, "Anaheim")
    equilibrium = solve_equilibrium(network, over_slots(demand, PEAK), Horizon())
    cells = Cells(demand.origins, demand.destinations, np.zeros(len(demand.origins), np.int32))
    trips, change = (0.2 * demand.trips[:, 0]).astype(np.int64), np.zeros(equilibrium.volume.shape)
    change[4:8] = -0.02 * equilibrium.volume[4:8]
    saving = settled_saving(network, Horizon(), BPR(), equilibrium, cells, trips, change)
    monkeypatch.setattr(settling, "GAP_WITH_SLOTS", settling.GAP_WITH_SLOTS / 100)
    exact = settled_saving(network, Horizon(), BPR(), equilibrium, cells, trips, change)
    assert saving == pytest.approx(exact, abs=1e-4 * equilibrium.window_minutes)


def test_trips_split_like_the_equilibrium_even_in_a_slot_without_flow():
    horizon = Horizon(slot_minutes=60, slots=3)
    equilibrium = solve_equilibrium(PIGOU, demand_of({(0, 1): [120, 80, 0]}), horizon)
    cells = cells_of([(0, 1, 0), (0, 1, 0), (1, 0, 0), (0, 1, 1), (0, 1, 2)])
    volume = equilibrium_volume_of(equilibrium, horizon, cells, np.array([2, 4, 9, 3, 10]))
    assert volume[:4] == pytest.approx(np.array([[5, 1], [3, 0], [9, 1], [0, 0]]))
    assert not equilibrium_volume_of(equilibrium, horizon, cells_of([]), np.zeros(0, np.int64)).any()


@pytest.mark.parametrize("delay", [BPR(), Linear()])
def test_the_system_optimum_takes_busy_and_quiet_slots_apart(delay):
    # At 200 an hour it saves 250 of 4,000 minutes, and at 40 an hour none of 560.
    horizon, demand = Horizon(slot_minutes=30, slots=2), demand_of({(0, 1): [100, 20]})
    assert system_optimum_percent(PIGOU, demand, horizon, delay) == pytest.approx(100 * 250 / 4560)


@pytest.mark.parametrize(
    ("name", "equilibrium", "optimum"),
    [
        ("Braess-Example", 552, 498),
        ("SiouxFalls", 7_480_224, 7_194_256),
        ("Anaheim", 1_419_913, 1_395_015),
        ("Eastern-Massachusetts", 1_690_885, 1_639_436),
        ("Barcelona", 1_365_716, 1_334_389),
    ],
)
def test_the_system_optimum_matches_the_known_one(data, name, equilibrium, optimum):
    percent = system_optimum_percent(*public(data, name), HOUR, BPR())
    assert percent == pytest.approx(100 * (1 - optimum / equilibrium), abs=0.005)
