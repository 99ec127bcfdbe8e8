"""Sweeps: evaluating many agents on many scenarios with several seeds, and ranking them.

Each combination of scenario, agent and seed is a "cell", whose result is stored in its own file.
"""

from rmgym.scenarios.suite import SUITES
from rmgym.sweeps.results import Sweep
from rmgym.sweeps.run import sweep
