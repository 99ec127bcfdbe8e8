"""Scenarios × agents × seeds, stored a cell at a time."""

from rmgym.sweeps.plan import SUITES
from rmgym.sweeps.results import Sweep
from rmgym.sweeps.run import sweep

__all__ = ["SUITES", "Sweep", "sweep"]
