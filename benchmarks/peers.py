"""General solvers on a `Program`. Their clocks start once their models are built."""

from dataclasses import dataclass
from tempfile import NamedTemporaryFile
from time import perf_counter

import numpy as np
from scipy import sparse

from benchmarks.fixed_routes import Program


@dataclass(frozen=True)
class Answer:
    seconds: float
    saving: float
    status: str


def clarabel_relaxed(program: Program, saving: float, tolerance: float, cap_seconds: float, method: str) -> Answer:
    """Stops at a duality gap of `tolerance` × `saving`, as fleetshift does. `method` is "faer" or "qdldl".

    t ≥ u⁵ is written as a ≥ u², b·u ≥ a² and t·u ≥ b², since with power cones Clarabel stalls far from the optimum.
    The variables are x, u, a, b and t.
    """
    import clarabel

    if (program.power != 4).any():
        raise ValueError("this formulation is for a power of 4")
    counts, entries = len(program.group), len(program.weight)
    cone_rows = np.array(
        [
            [[0, 1, 0, 0], [0, 1, 0, 0], [2, 0, 0, 0]],
            [[1, 0, 1, 0], [-1, 0, 1, 0], [0, 2, 0, 0]],
            [[1, 0, 0, 1], [-1, 0, 0, 1], [0, 0, 2, 0]],
        ],
        dtype=float,
    ).reshape(9, 4)
    cones = sparse.hstack([sparse.kron(sparse.eye_array(entries), column[:, None], "csr") for column in cone_rows.T])
    matrix = sparse.block_array(
        [
            [-program.loads, sparse.eye_array(entries, 4 * entries)],
            [-sparse.eye_array(counts), None],
            [program.groups, None],
            [sparse.csr_array(program.dollars[None] / program.budget), None],
            [None, -cones],
        ],
        format="csc",
    )
    offsets = np.tile([1.0, -1.0, 0, 0, 0, 0, 0, 0, 0], entries)
    right = np.concatenate([program.saturation, np.zeros(counts), program.trips, [1.0], offsets])
    kinds = [clarabel.ZeroConeT(entries), clarabel.NonnegativeConeT(counts + len(program.trips) + 1)]
    kinds += [clarabel.SecondOrderConeT(3)] * (3 * entries)
    costs = np.concatenate([program.linear, np.zeros(3 * entries), program.weight])

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.direct_solve_method = False, cap_seconds, method
    settings.tol_gap_abs, settings.tol_gap_rel = tolerance * saving, 1e-12
    settings.tol_feas, settings.tol_ktratio = 1e-7, 1e-3  # Any looser, and its answer misses the tolerance.
    start = perf_counter()
    solver = clarabel.DefaultSolver(sparse.csc_array((len(costs), len(costs))), costs, matrix, right, kinds, settings)
    solution = solver.solve()
    return Answer(perf_counter() - start, program.saving(np.array(solution.x[:counts])), str(solution.status))


def scip_whole(program: Program, saving: float, cap_seconds: float) -> Answer:
    """Starts from the usual routes, and stops as soon as it has a whole-trip plan that saves `saving`."""
    import pyscipopt as scip

    model, loads, at_start = scip.Model(), program.loads, program.saturation + program.loads @ program.usual
    model.hideOutput()
    counts = [
        model.addVar(vtype="I", ub=program.trips[g], obj=c) for g, c in zip(program.group, program.linear, strict=True)
    ]
    start = list(zip(counts, program.usual, strict=True))

    def row(matrix: sparse.csr_array, number: int) -> object:
        span = slice(matrix.indptr[number], matrix.indptr[number + 1])
        return scip.quicksum(
            value * counts[j] for j, value in zip(matrix.indices[span], matrix.data[span], strict=True)
        )

    groups = program.groups
    for group in np.flatnonzero(np.diff(groups.indptr) > 1):
        model.addCons(row(groups, group) <= program.trips[group])
    model.addCons(row(sparse.csr_array(program.dollars[None]), 0) <= program.budget)
    for entry, power in enumerate(program.power + 1):
        saturation, cost = model.addVar(), model.addVar(obj=program.weight[entry])
        model.addCons(row(loads, entry) + program.saturation[entry] == saturation)
        model.addCons(saturation**power <= cost)
        start += [(saturation, max(at_start[entry], 0)), (cost, max(at_start[entry], 0) ** power)]
    solution = model.createSol()
    for variable, value in start:
        model.setSolVal(solution, variable, value)
    model.addSol(solution)
    model.setParams({"limits/time": cap_seconds, "limits/primal": program.cost(program.usual) - saving})
    with NamedTemporaryFile("w", suffix=".opt") as options:
        print("mumps_pivot_order 0", file=options, flush=True)  # The default ordering, METIS, corrupts SCIP's heap.
        model.setParam("nlpi/ipopt/optfile", options.name)
        began = perf_counter()
        model.optimize()
        seconds = perf_counter() - began
    found = np.round([model.getVal(count) for count in counts]) if model.getNSols() else program.usual
    return Answer(seconds, program.saving(found), model.getStatus())
