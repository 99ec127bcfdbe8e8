"""Policies for a log whose episodes each have one resource, such as a flight."""

import numpy as np
import scipy

from baselines.log.base import FromHistory, Request
from rmgym.core import TOLERANCE, Array, Floats, InputError, NotApplicableError, Problem, limits
from rmgym.jit import compiled


class _OneResource(FromHistory):
    """An agent that refuses a log whose episodes have several resources."""

    def __init__(self, problem: Problem, overbook: bool = True) -> None:
        super().__init__(problem, overbook)
        if len(self.problem.routes.T) > 1:
            raise NotApplicableError("needs a log with one resource an episode", is_routine=True)


class Recursion(_OneResource):
    """The best policy if each request of the history recurs with probability 1 / samples."""

    bytes_per_episode = 2**21

    def fit(self, to_come: Array, samples: int, request: Request) -> tuple[Floats, Floats]:
        to_come = to_come[np.argsort(to_come["lead"], kind="stable")]
        seats = int(min(request.remaining[0], to_come["units"].sum() + request.needs[0]))
        if len(to_come) * seats > limits.TABLE_CELLS:
            raise InputError("these episodes are too large for its table; name other agents")
        units = to_come["units"].astype(np.int64)
        return to_come["lead"].copy(), _values(to_come["fare"].copy(), units, 1 / samples, seats)

    def accepts(self, model: tuple[Floats, Floats], request: Request) -> bool:
        days_left, values = model
        row = values[days_left.searchsorted(request.days_left)]
        top = len(row) - 1
        left = int(request.remaining[0])
        cost = row[min(left, top)] - row[min(left - int(request.needs[0]), top)]
        return bool(request.fare >= cost * (1 - TOLERANCE))


@compiled
def _values(fares: Floats, units: Array, probability: float, seats: int) -> Floats:
    """Return the value of each number of seats with the last 0, 1, 2, ... requests to come."""
    values = np.zeros((len(fares) + 1, seats + 1))
    for k in range(len(fares)):
        values[k + 1] = values[k]
        for left in range(units[k], seats + 1):
            gain = fares[k] - values[k, left] + values[k, left - units[k]]
            values[k + 1, left] += probability * max(gain, 0.0)
    return values


class EmsrB(_OneResource):
    """Protect Littlewood's level for the higher-fare requests to come, at their mean fare."""

    def fit(self, to_come: Array, samples: int, request: Request) -> tuple[Array, int]:
        return to_come, samples

    def accepts(self, model: tuple[Array, int], request: Request) -> bool:
        later, samples = model
        price = request.fare / request.needs[0]
        later = later[
            (later["lead"] < request.days_left) & (later["fare"] > price * later["units"])
        ]
        if not len(later):
            return True
        units = later["units"]
        weight = 1 / samples
        mean = weight * units.sum()
        variance = weight * (units**2).sum()  # as of Poisson arrivals
        # Rounding takes this to 1 where fares are far apart, and under 0 where they nearly tie.
        fractile = 1 - price * units.sum() / later["fare"].sum()
        deviations = scipy.special.ndtri(min(max(fractile, 0.0), 1 - 1e-16))
        protected = round(max(mean + variance**0.5 * deviations, 0))
        return bool(request.remaining[0] - request.needs[0] >= protected)
