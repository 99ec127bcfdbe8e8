"""Exact expected revenue and hindsight under overbooking, on a leg with demand in periods."""

import math

import numpy as np

from rmgym.core import (
    Agent,
    Bools,
    Budget,
    Floats,
    NotExactError,
    certain_actions,
    require_no_memory,
)
from rmgym.tasks.booking import BookingProblem, Periods
from rmgym.tasks.booking import expected_hindsight as booking_hindsight
from rmgym.tasks.common import Demand, Market
from rmgym.tasks.overbooking.fates import expected_excess, thinning
from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.view import OverbookingView

_MAX_PERIODS = 2000


def expected_value(
    problem: OverbookingProblem, demand: Demand, agent: Agent, thorough: bool
) -> float:
    """Return the agent's expected net revenue, or raise NotExactError with the reason.

    It carries the distribution of the number of bookings held forward in time. A sale earns its
    fare less the expected refund.
    """
    require_no_memory(agent, thorough)
    learns = problem.forecast is None or problem.forecast.learns_from_counts
    if type(demand) is not Periods or learns or not problem.is_one_pool:
        raise NotExactError("it takes a leg whose classes cancel alike, and demand in periods")
    if agent.depends_on == "sales" or demand.periods > _MAX_PERIODS:
        raise NotExactError("it has too many states")
    terms = problem.terms
    periods = demand.periods
    budget = Budget(thorough)
    budget.spend(periods * (periods + 1) // 2 * demand.states * demand.products)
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


def _accept_probabilities(
    problem: OverbookingProblem, agent: Agent, period: int, can_occur: Bools
) -> Floats:
    """Return the probability that the agent accepts, by [state of demand, number held, product]."""
    states, held, products = np.nonzero(can_occur)
    probabilities = np.zeros(can_occur.shape)
    if not len(held):
        return probabilities
    state = problem.new_state(len(held))
    state.request[:] = problem.booking.requests_for(products, period, states)
    state.held[:, 0] = state.sold[:, 0] = state.step[:] = held
    state.remaining[:, 0] = problem.capacities[0] - held
    problem.booking.mark_what_fits(state)
    view = OverbookingView(problem, state, mask=np.ones_like(state.allowed))
    chances = agent.accept_chance(view)
    probabilities[can_occur] = certain_actions(agent, view) if chances is None else chances
    return probabilities


def expected_hindsight(problem: OverbookingProblem, demand: Demand) -> float | None:
    """Return the expected hindsight optimum, or None if it is out of reach.

    Those who show are themselves demand in periods, so the booking game's formula gives what their
    seats are worth. The rest of the revenue needs no seat.
    """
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
    if (seated := booking_hindsight(leg, showing)) is None:
        return None
    in_state = demand.start
    others = 0.0
    for by_state, beyond_a_seat in zip(
        requests, problem.net_fares(times) - shows * seat_values, strict=True
    ):
        others += float(in_state @ by_state @ beyond_a_seat)
        in_state = in_state @ demand.transition
    return seated + others
