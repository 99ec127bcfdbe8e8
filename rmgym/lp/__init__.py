"""Solvers for batches of small linear and integer programs: packing problems and assignments.

A packing problem is: maximise fares·x, with usage·x ≤ capacities and 0 ≤ x ≤ bounds. Here x, the
*plan*, is how much of each product to sell, `fares` are the products' prices, and usage[i, j] is
the units of resource i that product j takes. The dual value of a resource is its *bid price*.

With an episode's actual demand as the bounds, the optimum is the most that could be earned in
hindsight. With expected demand, it is the deterministic LP that many baselines solve.
"""

from rmgym.lp.assignment import new_scratch as assignment_scratch
from rmgym.lp.assignment import solve as solve_assignment
from rmgym.lp.highs import solve_sparse
from rmgym.lp.packing import PackingSolver
from rmgym.lp.plan import Plan
from rmgym.lp.routed import RoutedProducts, RoutedSolver
from rmgym.lp.simplex import sparse
