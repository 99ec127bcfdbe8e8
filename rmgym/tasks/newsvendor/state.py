"""The public state of a batch of newsvendor episodes."""

from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Array, record_type

# The "recent" figures are running means that give the newest period at least this weight.
NEWEST_WEIGHT = 0.25

SELLER = record_type(
    [
        ("period", np.int64),
        ("last_stock", np.float64),
        ("last_demand", np.float64),
        ("recent_demand", np.float64),
        ("least_cost", np.float64),
    ]
)
EXPERT = record_type(
    [(name, np.float64) for name in ("advice", "cost", "recent_cost", "recent_error")]
)


class State(NamedTuple):
    sellers: Array  # [slot]
    experts: Array  # [slot, expert]


def new_state(size: int, experts: int) -> State:
    return State(np.zeros(size, SELLER), np.zeros((size, experts), EXPERT))
