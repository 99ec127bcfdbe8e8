"""HiGHS, the reference solver, for whatever the compiled one cannot certify."""

import threading
from typing import Any

import numpy as np
import scipy

from rmgym.core import Floats
from rmgym.lp.matrix import Matrix, Sparse

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
}


def solve_with_highs(
    matrix: Matrix, capacities: Floats, bounds: Floats, integer: bool
) -> tuple[Floats, Floats]:
    """Return the optimal plan and the prices, which mean nothing if the plan is to be whole."""
    return _solve(matrix.by_resource, matrix.fares[: len(bounds)], capacities, bounds, integer)


def solve_sparse(
    usage: "scipy.sparse.csr_array",
    fares: Floats,
    capacities: Floats,
    bounds: Floats,
    integer: bool,
) -> tuple[Floats, Floats]:
    """The same, for a matrix that is too large to be held dense."""
    return _solve(
        Sparse(usage.indptr, usage.indices, usage.data), fares, capacities, bounds, integer
    )


def _solve(
    by_resource: Sparse, fares: Floats, capacities: Floats, bounds: Floats, integer: bool
) -> tuple[Floats, Floats]:
    import highspy

    products = len(bounds)
    # HiGHS's tolerances are absolute, so the cheapest fare is brought to about 1, within reason.
    scale = max(fares[fares > 0].min(), fares.max() * 1e-9) if fares.any() else 1.0

    model = highspy.HighsLp()
    model.sense_ = highspy.ObjSense.kMaximize
    model.num_col_ = products
    model.num_row_ = len(capacities)
    model.col_cost_ = fares / scale
    model.col_lower_ = np.zeros(products)
    model.col_upper_ = bounds
    model.row_lower_ = np.full(len(capacities), -np.inf)
    model.row_upper_ = capacities
    starts, places, units = by_resource
    model.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    model.a_matrix_.start_ = starts.tolist()
    model.a_matrix_.index_ = places.tolist()
    model.a_matrix_.value_ = units
    if integer:
        model.integrality_ = [highspy.HighsVarType.kInteger] * products

    solver = highspy.Highs()
    for option, value in _OPTIONS.items():
        solver.setOptionValue(option, value)
    solver.passModel(model)
    _run_until_interrupted(solver, can_be_long=integer)
    if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise ArithmeticError(f"HiGHS did not solve a packing problem: {status}")
    solution = solver.getSolution()
    plan = np.clip(solution.col_value, 0.0, bounds)
    if integer:
        return plan.round(), np.zeros(len(capacities))
    return plan, np.abs(solution.row_dual) * scale


def _run_until_interrupted(solver: Any, can_be_long: bool) -> None:
    """Solve in a new thread, so that this one can heed Ctrl-C.

    HiGHS keeps a pool of workers for each thread that calls it. A new thread has none, so it
    neither waits for those that a fork left behind nor clashes with a user's own setting.
    """
    solver.HandleUserInterrupt = can_be_long  # it calls back into Python, which slows an LP
    finished = threading.Event()

    def run() -> None:
        try:
            solver.run()
        finally:
            finished.set()

    try:
        threading.Thread(target=run, name="HiGHS").start()
        while not finished.wait(0.1):  # Windows delivers no signal during an endless wait
            pass
    finally:
        solver.cancelSolve()
