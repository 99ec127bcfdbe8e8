"""The arguments of the environment Overbooking, and its exact expected values.

The seller accepts or rejects booking requests, and may accept more than there are seats. A booking
may cancel early, or be a *no-show*: held to the end, but the customer does not turn up. Each
customer who shows and finds no seat is *denied*, which costs the seller money.

An *exact* value is an expectation computed from the probabilities, with no sampled episodes. That
is possible on a *single leg* (one resource, of which every product takes one seat) when demand
comes *in periods* (at most one request in each time step). *Hindsight* is the most that a seller
could earn who knew every request, cancellation and no-show in advance.
"""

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
    Share,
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
    Usage,
    per_class,
)
from rmgym.tasks.overbooking.fates import CancellationTerms, expected_excess, thinning
from rmgym.tasks.overbooking.problem import OverbookingProblem, OverbookingState
from rmgym.tasks.overbooking.rules import OverbookingGame
from rmgym.tasks.overbooking.view import made_up_view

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

    #: The units (seats) of each resource.
    capacities: Capacities = [20]
    #: The price of each product.
    fares: Fares = [300, 200, 100]
    #: The units of each resource (row) that each product (column) takes. By default there is one
    #: resource, of which every product takes one unit.
    usage: Usage | None = None
    #: How requests arrive.
    demand: AnyKind = _DEMAND
    #: The demand that agents are told to expect. By default it is `demand`.
    forecast: AnyKind | None = None
    #: A factor on the true demand, which agents are not told.
    scale: Scale | None = None
    #: The rate at which a booking cancels, per unit of time (a period, by default). A booking lasts
    #: t more units with probability exp(-cancel_rate * t). This setting and the next three each
    #: take one number for all products, or a list with one number for each product.
    cancel_rate: _Amounts = 0.004
    #: The probability that a booking held to the end does not show. A no-show gets no refund.
    no_show: _Shares = 0.1
    #: The share of the fare, from 0 to 1, that is paid back when a booking cancels.
    refund: _Shares = 0.8
    #: The money paid for each denied customer, in the units of `fares`. The seller keeps the fare.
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
        # Each request also has a fate (8 bytes) and a place in the heap of cancellations (16).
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
        """Return the agent's expected net revenue, or raise NotExactError with the reason.

        All products must have the same cancel rate, no-show probability and denial cost, so that
        only the number of bookings held matters. The method keeps the probability of each number
        held, and updates it period by period:

            value = sum over periods and products of P(sale) * (fare - expected refund)
                    - denial_cost * E[max(shows - capacity, 0)]
        """
        problem = self.problem
        demand = self.source
        require_no_memory(agent, thorough)
        # If past requests tell agents about future demand, the number held is not the whole state.
        history_matters = problem.forecast is None or problem.forecast.learns_from_counts
        if type(demand) is not Periods or history_matters or not problem.is_one_pool:
            raise NotExactError("it takes a leg whose classes cancel alike, and demand in periods")
        if agent.depends_on == "sales" or demand.periods > _MAX_PERIODS:
            raise NotExactError("it has too many states")
        terms = problem.terms
        periods = demand.periods
        # Give up if there are too many states to ask the agent about. Period t has t + 1 possible
        # numbers held, so all periods together have 1 + 2 + ... + periods of them.
        Budget(thorough).spend(periods * (periods + 1) // 2 * demand.states * demand.products)
        # survives[h, k] is the probability that k of h bookings are still held one period later.
        survives = thinning(periods, math.exp(-terms.cancel_rate[0]))
        value = 0.0
        # mass[s, h] is the probability that demand is in state s and h bookings are held. Only
        # Markov demand has more than one state.
        mass = np.zeros((demand.states, periods + 1))
        mass[:, 0] = demand.start
        for period in range(periods):
            # Both arrays are [state of demand, number held, product]: the probability of being
            # there and getting that request, and the probability of also accepting it.
            arrivals = mass[:, :, None] * demand.probabilities_in(period)[:, None]
            sales = arrivals * _accept_probabilities(problem, agent, period, arrivals > 0)
            value += float((sales * problem.net_fares(period)).sum())
            # A sale moves probability from h bookings held to h + 1.
            mass -= sales.sum(axis=2)
            mass[:, 1:] += sales.sum(axis=2)[:, :-1]
            # Demand moves to its next state (rows), and some bookings cancel (columns).
            mass = demand.transition.T @ mass @ survives
        # excess[h] is the expected number of customers denied if h bookings are held at the end.
        excess = expected_excess(periods, 1 - terms.no_show[0], int(problem.capacities[0]))
        return value - float(terms.denial_cost[0] * mass.sum(axis=0) @ excess)

    def exact_hindsight(self, thorough: bool) -> float | None:
        """Return the expected hindsight optimum, or None if it cannot be computed exactly.

        The optimum is split into two parts, `seated + without_seats`:

        `without_seats` is what the seller could earn with no seats at all. That seller accepts
        everyone who will cancel or not show. A customer who will show must be denied, and so is
        worth max(fare - denial_cost, 0).

        `seated` is what the seats add. A seat raises the worth of a customer who shows to the full
        fare, which is a gain of min(fare, denial_cost). Giving the seats to the largest gains is an
        ordinary booking problem with no cancellations, which `expected_hindsight` solves.
        """
        problem = self.problem
        demand = self.source
        if type(demand) is not Periods or demand.periods > _MAX_PERIODS:
            return None
        times = np.arange(demand.periods)
        costs = problem.terms.denial_cost
        # The probability of a request, as [period, state of demand, product].
        requests = np.array([demand.probabilities_in(period) for period in times.tolist()])
        # The probability that a booking made in a period will show, as [period, product].
        shows = problem.show_probability(times)
        # What a seat adds. With a denial cost of 450, it adds all of a fare of 300. It adds only
        # 450 to a fare of 500, because selling and then denying would still earn 50.
        seat_values = np.minimum(problem.fares, costs)
        # The demand made up of only those customers who will show.
        showing = Periods(
            seat_values, demand.periods, requests * shows[:, None], demand.transition, demand.start
        )
        leg = BookingProblem(problem.capacities, problem.usage, Market(seat_values), showing)
        if (seated := expected_hindsight(leg, showing)) is None:
            return None
        in_state = demand.start  # the probability of each state of demand in the current period
        without_seats = 0.0
        # With no seat, a request is worth its expected net fare less what a seat would have added.
        for by_state, beyond_a_seat in zip(
            requests, problem.net_fares(times) - shows * seat_values, strict=True
        ):
            without_seats += float(in_state @ by_state @ beyond_a_seat)
            in_state = in_state @ demand.transition
        return seated + without_seats


def _accept_probabilities(
    problem: OverbookingProblem, agent: Agent, period: int, can_occur: Bools
) -> Floats:
    """Return the probability that the agent accepts, as [state of demand, number held, product].

    `can_occur` has the same shape, and marks the cases to ask about. The agent is shown a made-up
    batch with one env for each such case. All other cases get 0.
    """
    states, held, products = np.nonzero(can_occur)
    probabilities = np.zeros(can_occur.shape)
    if not len(held):
        return probabilities
    state = problem.booking.new_state(len(held), OverbookingState)
    state.request[:] = problem.booking.requests_for(products, period, states)
    # Make up a simple past that leads to this number held: `held` requests came, all for product 0,
    # all were accepted, and none cancelled. `step` counts the requests answered, so it equals
    # `held` too. Any product would do, since all bookings behave alike.
    state.held[:, 0] = state.sold[:, 0] = state.step[:] = held
    view = made_up_view(problem, state)
    # An agent that randomises states its probability of accepting. Any other returns None here.
    chances = agent.accept_chance(view)
    probabilities[can_occur] = certain_actions(agent, view) if chances is None else chances
    return probabilities
