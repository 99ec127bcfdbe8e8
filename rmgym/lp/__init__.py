"""Linear and integer programs: many small packing problems, and assignments."""

from rmgym.lp.assignment import solve as solve_assignment
from rmgym.lp.packing import PackingSolver
from rmgym.lp.routed import RoutedProducts, RoutedSolver
