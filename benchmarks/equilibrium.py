"""The static equilibrium: fleetshift against AequilibraE's bi-conjugate Frank-Wolfe.

Both stop at the same relative gap, (time spent − time on fastest routes) ÷ time spent.
`demand` is one static hour.
"""

import os
import time
from typing import NamedTuple

import numpy as np

from roadnet.demand import Demand
from roadnet.equilibrium.solve import solve_equilibrium
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.graph import graph_of

HOUR = Horizon(slot_minutes=60, slots=1)
LEAST_PEER_MINUTES = 1e-6
"""AequilibraE refuses free-flow times of 0."""


class Measured(NamedTuple):
    seconds: float
    total_minutes: float
    gap: float


def fleetshift_equilibrium(network: Network, demand: Demand, gap: float) -> Measured:
    """The whole solve, from the network's arrays to the routes. A first pass, not timed, loads the kernels."""
    solve_equilibrium(network, demand, HOUR, max_passes=1)
    start = time.perf_counter()
    equilibrium = solve_equilibrium(network, demand, HOUR, gap=gap)
    return Measured(time.perf_counter() - start, equilibrium.window_minutes, equilibrium.gap)


def aequilibrae_equilibrium(network: Network, demand: Demand, gap: float, cap_seconds: float, threads: int) -> Measured:
    """The iterations alone, without building the graph and the matrix. Ends early after `cap_seconds`."""
    os.environ.setdefault("AEQ_SHOW_PROGRESS", "FALSE")
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    centroids = network.zone_nodes.astype(np.int64) + 1
    graph = Graph()
    graph.network = pd.DataFrame(
        {
            "link_id": np.arange(1, network.links + 1),
            "a_node": network.tail.astype(np.int64) + 1,
            "b_node": network.head.astype(np.int64) + 1,
            "direction": 1,
            "free_minutes": np.maximum(network.free_minutes, LEAST_PEER_MINUTES),
            "capacity": network.capacity,
            "alpha": network.alpha,
            "power": network.power,
        }
    )
    graph.prepare_graph(centroids)
    graph.set_graph("free_minutes")
    graph.set_skimming([])
    graph.set_blocked_centroid_flows(not graph_of(network).passable[network.zone_nodes].any())

    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=network.zones, matrix_names=["trips"], memory_only=True)
    matrix.index[:] = centroids
    matrix.matrices[:] = 0.0
    matrix.matrices[demand.origins, demand.destinations, 0] = demand.trips[:, 0]
    matrix.computational_view(["trips"])

    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("cars", graph, matrix)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "alpha", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_minutes")
    assignment.set_cores(threads)
    assignment.set_algorithm("bfw")
    assignment.max_iter, assignment.rgap_target = 1_000_000, float(gap)

    # It has no time limit of its own.
    solver = assignment.assignment
    has_converged = solver.check_convergence
    solver.check_convergence = lambda: has_converged() or time.perf_counter() - start > cap_seconds
    start = time.perf_counter()
    assignment.execute(log_specification=False)
    seconds = time.perf_counter() - start
    links = assignment.results()
    return Measured(seconds, float((links["PCE_AB"] * links["Congested_Time_AB"]).sum()), float(solver.rgap))
