"""Scenarios × agents × seeds, stored a cell at a time."""

from rmgym.sweeps.results import Sweep
from rmgym.sweeps.run import sweep
from rmgym.sweeps.suites import SUITES
