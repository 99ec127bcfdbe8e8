"""What the optimal policies share."""

import numpy as np

from rmgym.core import Agent, Floats

# A request that is worth the same accepted or rejected is accepted, whatever the rounding.
TIE = 1 + 1e-9


class OptimalPolicy(Agent):
    knows = "distribution"
    depends_on = "observation"
    #: Its expected revenue, from its own recursion.
    expected_value: float
    #: False if demand had to be rounded to a grid.
    is_exact = True


def value_at(capacity: float, by_seats: Floats) -> float:
    """Requests are for one seat, so between whole numbers of seats value is a straight line."""
    return float(np.interp(capacity, np.arange(len(by_seats)), by_seats))
