"""Solvers for batches of small linear and integer programs: packing problems and assignments.

A packing problem is: maximise fares·x, with usage·x ≤ capacities and 0 ≤ x ≤ bounds. It gives both
the hindsight optimum of a booking episode and the deterministic LP that many baselines solve.
"""

from rmgym.lp.assignment import solve as solve_assignment
from rmgym.lp.packing import PackingSolver
from rmgym.lp.plan import Plan
from rmgym.lp.routed import RoutedProducts, RoutedSolver
from rmgym.lp.simplex import sparse
