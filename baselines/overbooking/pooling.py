"""Each resource taken alone, as if all the bookings on it were alike."""

from typing import NamedTuple

import numpy as np

from rmgym.core import Floats
from rmgym.tasks.overbooking import OverbookingProblem


class Pool(NamedTuple):
    """Means over the units that a resource's bookings take."""

    cancel_rate: float
    no_show: float
    denial_cost: float


def demand_of(problem: OverbookingProblem) -> Floats:
    """Return each product's expected requests; with no forecast, all count alike."""
    if (forecast := problem.forecast) is None:
        return np.ones(len(problem.fares))
    return forecast.start @ forecast.expected_at_start()


def shares_of(problem: OverbookingProblem, resource: int, requests: Floats) -> Floats:
    """Return each product's share of the units that `requests` take of a resource."""
    units = problem.usage[resource]
    loads = units * requests if units @ requests else units
    return np.asarray(loads / (loads.sum() or 1))


def pooled(problem: OverbookingProblem, resource: int, requests: Floats) -> Pool:
    terms = problem.terms
    shares = shares_of(problem, resource, requests)
    a_unit = terms.denial_cost / np.maximum(problem.usage[resource], 1)
    rate, no_show, cost = (float(shares @ e) for e in (terms.cancel_rate, terms.no_show, a_unit))
    return Pool(rate, min(no_show, 1.0), cost)
