"""Scenarios × agents × seeds, stored a cell at a time."""

from rmgym.evaluation.sweeps.plan import SUITES
from rmgym.evaluation.sweeps.results import Sweep
from rmgym.evaluation.sweeps.run import sweep

__all__ = ["SUITES", "Sweep", "sweep"]
