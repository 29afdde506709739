import numpy as np
import pytest

from fleetshift.scenario.sampling import draw_fleets
from roadnet.demand import Demand
from roadnet.errors import InputError

DEMAND = Demand(np.int32([0, 0, 1]), np.int32([1, 2, 0]), np.array([[100.0, 0, 300], [5, 5, 2.5], [0.1, 0.1, 0.1]]))


def drawn(share, seed=1):
    fleets = draw_fleets(DEMAND, 3, share, seed)
    return {
        (name, trip, int(slot))
        for name, source in fleets.items()
        for trip, slot in zip(source.trips.ids, source.trips.cells.slots, strict=True)
    }


def test_a_smaller_share_is_a_subset():
    assert set() == drawn(0) < drawn(0.05) < drawn(0.2) < drawn(1)
    assert drawn(0.2) != drawn(0.2, seed=2)


def test_each_pair_gives_its_share_by_its_profile():
    slots = np.bincount([slot for _, trip, slot in drawn(0.2) if trip.startswith("1-2-")])
    assert slots.sum() == 80
    assert slots == pytest.approx([20, 0, 60], abs=1) and slots[1] == 0


def test_small_cells_are_drawn_without_bias():
    trips = [sum(trip.startswith("2-1-") for _, trip, _ in drawn(1, seed)) for seed in range(300)]
    assert np.mean(trips) == pytest.approx(0.3, abs=0.06)


def test_an_absurd_table_is_refused_before_it_is_drawn():
    with pytest.raises(InputError, match="the trip table"):
        draw_fleets(Demand(DEMAND.origins, DEMAND.destinations, DEMAND.trips * 1e12), 3, 0.2, 1)


def test_many_fleets_are_limited_together():
    with pytest.raises(InputError, match="trips of all fleets together in one window, and the limit is 50,000,000"):
        draw_fleets(Demand(DEMAND.origins, DEMAND.destinations, DEMAND.trips * 1e7), 1000, 0.2, 1)
