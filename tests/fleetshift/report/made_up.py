"""A made-up result, small enough to check by hand."""

import dataclasses

import numpy as np
import pandas as pd

from fleetshift.planning.results import PlanResult, Traffic
from roadnet.horizon import Horizon
from roadnet.network import Network

TRIANGLE = Network(
    link_ids=("east", "west", "up", "down"),
    tail=np.array([0, 1, 0, 2], np.int32),
    head=np.array([1, 0, 2, 1], np.int32),
    capacity=np.full(4, 1000.0),
    free_minutes=np.full(4, 5.0),
    alpha=np.full(4, 0.15),
    power=np.full(4, 4.0),
    node_ids=("A", "B", "C"),
    through=np.ones(3, bool),
    zone_ids=("A", "B"),
    zone_nodes=np.array([0, 1], np.int32),
    coordinates=np.array([[10.0, 0.0], [10.2, 0.0], [10.1, 0.1]]),
    geographic=True,
)
SUMMARY = {
    "title": "Triangle",
    "status": "solved",
    "notes": [],
    "method": "fast",
    "masked": False,
    "baseline": "equilibrium",
    "routes": "priced",
    "budget": 100.0,
    "baseline_minutes": 4700.0,
    "planned_minutes": 4100.0,
    "bound_minutes": 4094.0,
    "window_minutes": 4000.0,
    "saving_minutes": 600.0,
    "saving_percent": 15.0,
    "gap_percent": 0.99,
    "bound_scope": "The bound holds for the routes generated.",
    "settled_saving_minutes": 240.0,
    "settled_saving_percent": 6.0,
    "system_optimum_percent": 18.0,
    "equilibrium_gap": 1e-6,
    "rounds": 3,
    "total_payment": 80.0,
    "trips": 70,
    "rerouted_trips": 30,
    "extra_minutes": 31.0,
    "intrazonal_trips": 0,
    "realised_cost_per_fleet": 12.0,
    "realised_cost_per_driver": 45.0,
    "detours": {"edges_percent": [0, 5, 10], "trips": [40, 20, 10, 0]},
    "left_out": {},
    "payment_rule": "baseline-times",
    "worth_per_hour": None,
    "spending_curve": [{"payment": 80.0, "settled_saving_minutes": 240.0, "this_plan": True}],
    "lost_minutes": 33.0,
    "loss": 84.0,
    "unpaid_loss": 4.0,
    "time_gain": -7.0,
    "moved_trips": 30,
    "shifted_trips": 0,
    "unpaid_trips": 0,
    "unpaid_saving_minutes": 0.0,
    "fleets": [
        {"name": "small", "status": "planned", "payment": 9.0, "trips": 20, "rerouted_trips": 4},
        {"name": "large", "status": "planned", "payment": 71.0, "trips": 50, "rerouted_trips": 26},
    ],
    "seconds": {"baseline": 0.1, "routes": 0.1, "solve": 0.1, "projection": 0.1},
}


def curve(*points):
    """From (dollars, settled hours). The plan is at (80, 4)."""
    return [{"payment": paid, "settled_saving_minutes": 60 * saved} for paid, saved in points]


def made_up_result(network=None, **summary):
    """Thirty vehicles leave `east` for `up` and `down`: ten in the first slot and twenty in the second."""
    return PlanResult(
        summary=SUMMARY | summary,
        network=dataclasses.replace(TRIANGLE, **(network or {})),
        horizon=Horizon(slots=2),
        baseline=Traffic(np.array([[100.0, 50, 0, 0], [300, 50, 0, 0]]), np.array([[6.0, 5, 5, 5], [12, 5, 5, 5]])),
        planned=Traffic(np.array([[90.0, 50, 10, 10], [280, 50, 20, 20]]), np.array([[5.5, 5, 5, 5], [10, 5, 5, 5]])),
        history=pd.DataFrame(
            {"round": [1, 2, 3], "saving_minutes": [0, 500, 603], "bound_saving_minutes": [np.inf, 700, 606]}
        ),
    )
