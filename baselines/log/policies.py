"""Policies that accept or reject the requests of a booking log, with past episodes as a forecast.

A *closed* episode is a past one whose sales have ended. A request's *lead* is the number of days
that were left when it came, and its *fare* is what it pays. Each policy accepts a request if the
fare covers the later revenue that its units could have earned.

The first three policies estimate that revenue by *bid prices*: the dual values of capacity in a
linear program (LP) over the closed episodes' requests, solved again at each request. The last two
policies are for episodes that each have one resource, such as a flight.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy

from rmgym.core import (
    TOLERANCE,
    Agent,
    Array,
    Bools,
    Floats,
    InputError,
    NotApplicableError,
    Problem,
    limits,
)
from rmgym.jit import compiled
from rmgym.lp import PackingSolver
from rmgym.tasks.log import CancellingView, LogProblem, LogView


class Request(NamedTuple):
    """One request, as a model of the history is asked about it."""

    days_left: float
    #: The fare divided by the square root of (this episode's prices / history's prices). That moves
    #: it halfway to history's level of prices, so that the two can be compared.
    fare: float
    #: The units of each resource that it takes, and that are left.
    needs: Floats
    remaining: Floats


class FromHistory(Agent):
    """An agent that decides each request by a model of the episode's history.

    The history is the requests of a few closed episodes, called *samples*. The model is fitted anew
    whenever that changes. Where bookings cancel, `overbook` lets it hold more than the capacity.
    """

    knows = "samples"
    problem: LogProblem

    def __init__(self, problem: Problem, overbook: bool = True) -> None:
        super().__init__(problem)
        self._overbooks = overbook
        #: By row: the version of the history, and the model that was fitted to it.
        self._models: dict[int, tuple[int, Any]] = {}

    def start(self, fresh: Bools) -> None:
        kept = {} if fresh.all() else self._models
        self._models = {row: model for row, model in kept.items() if not fresh[row]}

    def act(self, view: LogView) -> Array:
        accepts = view.fits.copy()
        fares = view.fare
        room = view.remaining
        is_in_doubt = ~view.done & (view.samples > 0)
        if isinstance(view, CancellingView):
            refund = self.problem.refund or 0.0
            denial_cost = self.problem.denial_cost or 1.0
            needs = view.needs
            shows = np.maximum(view.show_rate, TOLERANCE)
            # A booking *shows* if it is not cancelled. This is the expected revenue per show, net
            # of refunds. Like the cost of denying a show its place, it is a multiple of the fare.
            per_show = (1 - refund * (1 - shows)) / shows
            fares = fares * per_show
            room = view.room
            std = np.maximum(view.room_deviation, TOLERANCE)
            # The normal approximation of P(this booking would not fit), for each resource.
            overflows = scipy.special.ndtr((needs - room - 0.5) / std)
            risk = overflows.max(axis=1, where=needs > 0, initial=0)
            # The risk is judged below, so the model is always asked about a request that fits.
            room = np.maximum(room, needs)
            accepts = (per_show >= denial_cost * risk) & (view.fits | self._overbooks)
            is_in_doubt &= per_show < denial_cost  # the others pay even if they are denied
        # The fields of `Request`. trend[:, 1] is this episode's prices over history's.
        columns = view.days_left, fares / np.sqrt(view.trend[:, 1]), view.needs, room
        versions = view.history_version.tolist()
        for row in np.flatnonzero(accepts & is_in_doubt).tolist():
            request = Request(*(column[row] for column in columns))
            if row not in self._models or self._models[row][0] != versions[row]:
                history = view.history(row)
                to_come = history[history["lead"] < request.days_left]
                self._models[row] = versions[row], self.fit(to_come, view.samples[row], request)
            accepts[row] = self.accepts(self._models[row][1], request)
        return accepts

    @abstractmethod
    def fit(self, to_come: Array, samples: int, request: Request) -> Any:
        """Return a model of the requests that came later than this one in `samples` episodes."""

    @abstractmethod
    def accepts(self, model: Any, request: Request) -> bool:
        """Return whether to accept a request, which may be later than the one of the fit."""


class _Program:
    """The LP of most revenue from the requests still to come, each of which counts for `weight`."""

    def __init__(self, requests: Array, routes: Floats, weight: float) -> None:
        self._leads = requests["lead"].copy()
        self._weight = weight
        usage = routes[requests["route"]].T * requests["units"]
        # Few stays reach the last nights, and a resource that none takes has no price.
        self._used = usage.any(axis=1)
        fares = requests["fare"].copy()
        self._solver = PackingSolver(usage[self._used], fares, 1) if len(requests) else None

    def cost(self, request: Request) -> float:
        """Return the sum of the bid prices of the units that the request needs.

        The LP is solved with half of those units already removed, so that its prices lie between
        those before and after the sale.
        """
        if self._solver is None:
            return 0.0
        bounds = np.where(self._leads < request.days_left, self._weight, 0.0)
        needs = request.needs[self._used]
        self._solver.solve_first(request.remaining[self._used] - needs / 2, bounds)
        return float((self._solver.bid_prices[0] * needs).sum())


class DeterministicLP(FromHistory):
    """Accept when the fare covers the bid prices of one LP on the mean of the closed episodes."""

    def fit(self, to_come: Array, samples: int, request: Request) -> list[_Program]:
        return [_Program(to_come, self.problem.routes, 1 / samples)]

    def accepts(self, model: list[_Program], request: Request) -> bool:
        costs = [program.cost(request) for program in model]
        return request.fare >= self.pooled(costs) * (1 - TOLERANCE)

    def pooled(self, costs: list[float]) -> float:
        """Return the one cost that a fare must cover, from those of the LPs."""
        return sum(costs) / len(costs)


class RandomisedLP(DeterministicLP):
    """Accept when the fare covers the mean of the prices from an LP for each closed episode."""

    def fit(self, to_come: Array, samples: int, request: Request) -> list[_Program]:
        episodes = (to_come[to_come["sample"] == sample] for sample in range(samples))
        return [_Program(requests, self.problem.routes, 1.0) for requests in episodes]


class BayesSelector(RandomisedLP):
    """Accept when at least half of the closed episodes' LPs would."""

    def pooled(self, costs: list[float]) -> float:
        # The lower median: a fare that covers it covers at least half of the costs.
        return sorted(costs)[(len(costs) - 1) // 2]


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
        units = to_come["units"].astype(int)
        return to_come["lead"].copy(), _values(to_come["fare"].copy(), units, 1 / samples, seats)

    def accepts(self, model: tuple[Floats, Floats], request: Request) -> bool:
        days_left, values = model
        # The row's number is how many of history's requests are still to come.
        row = values[days_left.searchsorted(request.days_left)]
        top = len(row) - 1
        left = int(request.remaining[0])
        cost = row[min(left, top)] - row[min(left - int(request.needs[0]), top)]
        return bool(request.fare >= cost * (1 - TOLERANCE))


@compiled
def _values(fares: Floats, units: Array, probability: float, seats: int) -> Floats:
    """Return values[k, x]: the expected revenue from x seats with the last k requests to come.

    `fares` and `units` start with the latest request. With v = values[k]:

        values[k + 1, x] = v[x] + probability * max(fares[k] + v[x - units[k]] - v[x], 0)
    """
    values = np.zeros((len(fares) + 1, seats + 1))
    for k in range(len(fares)):
        values[k + 1] = values[k]
        for left in range(units[k], seats + 1):
            gain = fares[k] - values[k, left] + values[k, left - units[k]]
            values[k + 1, left] += probability * max(gain, 0.0)
    return values


class EmsrB(_OneResource):
    """Protect Littlewood's level for the higher-fare requests to come, at their mean fare.

    To protect y seats is to refuse a request that would leave fewer than y. With D the demand to
    come that pays more per seat than this request, Littlewood's rule chooses y so that

        P(D > y) = this request's price per seat / D's mean price per seat
    """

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
        # The target for P(D <= y). Rounding can make it 1 where fares are far apart, or negative
        # where they nearly tie, so it is clipped before the normal quantile is taken.
        fractile = 1 - price * units.sum() / later["fare"].sum()
        deviations = scipy.special.ndtri(min(max(fractile, 0.0), 1 - 1e-16))
        protected = round(max(mean + variance**0.5 * deviations, 0))
        return bool(request.remaining[0] - request.needs[0] >= protected)
