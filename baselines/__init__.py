"""The analytic policies that come with rmgym. They are found by name, through entry points.

There is a folder for each family. The tools here are for the dynamic programs of all of them.
"""

from baselines.size import CapacityGrid, refuse_if_large, usable_capacities
from baselines.time_grid import Gains, TimeGrid, poisson_steps
