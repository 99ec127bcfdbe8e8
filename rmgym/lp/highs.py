"""Solving a packing problem with HiGHS, where the compiled solver fails.

HiGHS is a general solver of linear and integer programs. The problem is to maximise fares·x, with
usage·x ≤ capacities and 0 ≤ x ≤ bounds. The solution x is called the *plan*, and the dual values of
the capacities are called *bid prices*.
"""

import threading
from typing import Any

import numpy as np
import scipy

from rmgym.core import TOLERANCE, Floats
from rmgym.lp.simplex import Sparse

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": TOLERANCE,
}


def solve_sparse(
    usage: "Sparse | scipy.sparse.csr_array",
    fares: Floats,
    capacities: Floats,
    bounds: Floats,
    integer: bool,
) -> tuple[Floats, Floats]:
    """Return a packing problem's optimal plan and its bid prices, which are 0 if `integer`."""
    import highspy

    products = len(bounds)
    # HiGHS's tolerances are absolute, so fares are scaled to make the cheapest positive one 1. The
    # scale has a floor, so that the highest fare stays at most 1 / TOLERANCE.
    scale = max(fares[fares > 0].min(), fares.max() * TOLERANCE) if fares.any() else 1.0

    model = highspy.HighsLp()
    model.sense_ = highspy.ObjSense.kMaximize
    model.num_col_ = products
    model.num_row_ = len(capacities)
    model.col_cost_ = fares / scale
    model.col_lower_ = np.zeros(products)
    model.col_upper_ = bounds
    model.row_lower_ = np.full(len(capacities), -np.inf)
    model.row_upper_ = capacities
    matrix = model.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_ = usage.indptr.tolist()
    matrix.index_ = usage.indices.tolist()
    matrix.value_ = usage.data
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
    """Run the solver in a new thread, so that this one can respond to Ctrl-C.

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
