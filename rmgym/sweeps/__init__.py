"""Sweeps: scenarios × agents × seeds, stored a cell at a time, and ranked on one board."""

from rmgym.sweeps.results import Sweep
from rmgym.sweeps.run import sweep
from rmgym.sweeps.suites import SUITES
