"""The analytic policies that come with rmgym. They are found by name, through entry points.

Each family of problems has a folder of policies. The names imported here are tools that the dynamic
programs of all the families share: grids of capacity and of time, and limits on size.
"""

from baselines.grids import (
    CapacityGrid,
    Gains,
    TimeGrid,
    poisson_steps,
    refuse_if_large,
    room_by_cell,
    strides_of,
    usable_capacities,
)
