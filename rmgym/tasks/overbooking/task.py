"""The arguments of the environment Overbooking, and exact expectations on a leg in periods."""

import math
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from rmgym.core import (
    Agent,
    Bools,
    Budget,
    Floats,
    Game,
    NotExactError,
    Reward,
    Row,
    by_depth,
    certain_actions,
    require_no_memory,
)
from rmgym.lp import PackingSolver
from rmgym.tasks.booking import BookingProblem, Network, expected_hindsight
from rmgym.tasks.common import (
    REQUEST,
    SHOW_TALLIES,
    AnyKind,
    Capacities,
    Demand,
    Fare,
    Fares,
    ForecastTask,
    Market,
    Periods,
    Scale,
    Share,
    Usage,
    per_class,
)
from rmgym.tasks.overbooking.fates import CancellationTerms, expected_excess, thinning
from rmgym.tasks.overbooking.problem import OverbookingProblem, OverbookingState
from rmgym.tasks.overbooking.rules import OverbookingGame
from rmgym.tasks.overbooking.view import OverbookingView

_Shares = Annotated[float | list[float], by_depth(Share, Row[Share])]
_Amounts = Annotated[float | list[float], by_depth(Fare, Row[Fare])]

# The most periods that exact evaluation goes through.
_MAX_PERIODS = 2000

_DEMAND: Any = {"kind": "periods", "horizon": 80, "probabilities": [0.08, 0.15, 0.3]}


class Overbooking(ForecastTask):
    """Bookings that may cancel or not show, on a leg or a network."""

    env_id = "rmgym/Overbooking-v0"
    family = "overbooking"
    tallies = SHOW_TALLIES
    hindsight_is_loose = True

    capacities: Capacities = [20]
    fares: Fares = [300, 200, 100]
    #: By default there is one resource, of which every product takes one unit.
    usage: Usage | None = None
    demand: AnyKind = _DEMAND
    forecast: AnyKind | None = None
    scale: Scale | None = None
    #: These four are the `CancellationTerms`. Each is one number, or one for each product.
    cancel_rate: _Amounts = 0.004
    no_show: _Shares = 0.1
    refund: _Shares = 0.8
    denial_cost: _Amounts = 450

    @cached_property
    def _network(self) -> Network:
        """The same task without cancellations, which checks the arguments that the two share."""
        given = {key: each for key, each in self.as_given().items() if key in Network.model_fields}
        usage = self.usage or [[1] * len(self.fares)]
        shared = {"capacities": self.capacities, "fares": self.fares, "usage": usage}
        return Network.parse({"demand": _DEMAND} | given | shared)

    @cached_property
    def problem(self) -> OverbookingProblem:
        terms = (
            per_class(key, getattr(self, key), len(self.fares)) for key in CancellationTerms._fields
        )
        return OverbookingProblem(self._network.problem, CancellationTerms(*terms))

    @property
    def bytes_per_episode(self) -> int:
        resources = len(self.capacities)
        products = len(self.fares)
        buffer = (REQUEST.itemsize + 24) * (self.source.most_requests + 1)
        return (
            buffer
            + 64 * (resources + products)
            + 4 * PackingSolver.bytes_per_env(resources, products)
        )

    @property
    def source(self) -> Demand:
        return self._network.source

    @property
    def is_misled(self) -> bool:
        return self._network.is_misled

    @property
    def notes(self) -> list[str]:
        return ["Hindsight knows who will not show, so no policy comes near it", *super().notes]

    def _game(self, num_envs: int, reward: Reward) -> Game:
        return OverbookingGame(self.problem, self.source, num_envs, reward)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        """Carry the distribution of the number of bookings held forward in time.

        A sale earns its fare less the expected refund.
        """
        problem = self.problem
        demand = self.source
        require_no_memory(agent, thorough)
        learns = problem.forecast is None or problem.forecast.learns_from_counts
        if type(demand) is not Periods or learns or not problem.is_one_pool:
            raise NotExactError("it takes a leg whose classes cancel alike, and demand in periods")
        if agent.depends_on == "sales" or demand.periods > _MAX_PERIODS:
            raise NotExactError("it has too many states")
        terms = problem.terms
        periods = demand.periods
        Budget(thorough).spend(periods * (periods + 1) // 2 * demand.states * demand.products)
        survives = thinning(periods, math.exp(-terms.cancel_rate[0]))
        value = 0.0
        mass = np.zeros((demand.states, periods + 1))  # the probability of [state of demand, held]
        mass[:, 0] = demand.start
        for period in range(periods):
            asked = mass[:, :, None] * demand.probabilities_in(period)[:, None]
            sales = asked * _accept_probabilities(problem, agent, period, asked > 0)
            value += float((sales * problem.net_fares(period)).sum())
            mass -= sales.sum(axis=2)
            mass[:, 1:] += sales.sum(axis=2)[:, :-1]
            mass = demand.transition.T @ mass @ survives
        excess = expected_excess(periods, 1 - terms.no_show[0], int(problem.capacities[0]))
        return value - float(terms.denial_cost[0] * mass.sum(axis=0) @ excess)

    def exact_hindsight(self, thorough: bool) -> float | None:
        """Return the expected hindsight optimum, or None if it is out of reach.

        Those who show are themselves demand in periods, so the booking game's formula gives what
        their seats are worth. The rest of the revenue needs no seat.
        """
        problem = self.problem
        demand = self.source
        if type(demand) is not Periods or demand.periods > _MAX_PERIODS:
            return None
        times = np.arange(demand.periods)
        costs = problem.terms.denial_cost
        requests = np.array([demand.probabilities_in(period) for period in times.tolist()])
        shows = problem.show_probability(times)
        seat_values = np.minimum(problem.fares, costs)
        showing = Periods(
            seat_values, demand.periods, requests * shows[:, None], demand.transition, demand.start
        )
        leg = BookingProblem(problem.capacities, problem.usage, Market(seat_values), showing)
        if (seated := expected_hindsight(leg, showing)) is None:
            return None
        in_state = demand.start
        others = 0.0
        for by_state, beyond_a_seat in zip(
            requests, problem.net_fares(times) - shows * seat_values, strict=True
        ):
            others += float(in_state @ by_state @ beyond_a_seat)
            in_state = in_state @ demand.transition
        return seated + others


def _accept_probabilities(
    problem: OverbookingProblem, agent: Agent, period: int, can_occur: Bools
) -> Floats:
    """Return the probability that the agent accepts, by [state of demand, number held, product]."""
    states, held, products = np.nonzero(can_occur)
    probabilities = np.zeros(can_occur.shape)
    if not len(held):
        return probabilities
    state = problem.booking.new_state(len(held), OverbookingState)
    state.request[:] = problem.booking.requests_for(products, period, states)
    state.held[:, 0] = state.sold[:, 0] = state.step[:] = held
    state.remaining[:, 0] = problem.capacities[0] - held
    problem.booking.mark_what_fits(state)
    view = OverbookingView(problem, state, mask=np.ones_like(state.allowed))
    chances = agent.accept_chance(view)
    probabilities[can_occur] = certain_actions(agent, view) if chances is None else chances
    return probabilities
