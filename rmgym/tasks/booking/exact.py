"""Exact expected revenue and hindsight, with no sampling.

An agent's revenue comes from carrying the probability of each state forward in time, and asking the
agent what it does in each. That needs demand in periods, or a fixed sequence of requests.

Demand *in periods* brings at most one request in each time step. *Hindsight* is the revenue of a
seller who knew all requests in advance. A *single leg* is one resource, of which every product
takes one seat.
"""

from typing import NamedTuple

import numpy as np

from rmgym.core import (
    Agent,
    Array,
    Budget,
    Floats,
    Ints,
    NotExactError,
    certain_actions,
    require_no_memory,
)
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.state import BookingState, fair_range
from rmgym.tasks.booking.view import BookingView
from rmgym.tasks.common import NO_REQUEST, Demand, HiddenState, Mixture, Periods, Replay

# The most array entries that the recursion for hindsight may update in all.
_MAX_HINDSIGHT_CELLS = 10**8
# A quick (not `thorough`) evaluation has a budget of states to ask the agent about. If the state
# includes the history of requests, asking a learned agent costs this many times as much.
_COST_OF_A_NETWORK = 5


def expected_value(problem: BookingProblem, demand: Demand, agent: Agent, thorough: bool) -> float:
    """Return the agent's expected revenue, or raise NotExactError with the reason."""
    if isinstance(demand, Replay):
        return float(scripted_values(problem, demand.rows, agent, Budget(thorough))[0])
    if not (components := _in_periods(demand)):
        raise NotExactError(
            "demand is not of the kind periods, markov or sequence, nor a mixture of periods"
        )
    budget = Budget(thorough)
    return sum(
        weight * share * _ForwardPass(problem, part, budget).value_in_periods(periods)
        for weight, periods in components
        for share, part in agent.mixture()
    )


def _in_periods(demand: Demand) -> list[tuple[float, Periods]]:
    """Return the weight and distribution of each component of demand, if they are `Periods`."""
    if isinstance(demand, HiddenState):
        return _in_periods(demand.chain)
    if isinstance(demand, Mixture):
        parts = zip(demand.weights.tolist(), demand.components, strict=True)
        return [(weight, each) for weight, each in parts if type(each) is Periods]
    return [(1.0, demand)] if type(demand) is Periods else []


def scripted_values(problem: BookingProblem, rows: Array, agent: Agent, budget: Budget) -> Floats:
    """Return the agent's expected revenue on each fixed episode, given as a row of requests."""
    values = [
        share * _ForwardPass(problem, part, budget).values_on_scripts(rows)
        for share, part in agent.mixture()
    ]
    return np.asarray(np.sum(values, axis=0))


def expected_hindsight(problem: BookingProblem, demand: Demand) -> float | None:
    """Return the expected hindsight optimum of a single leg, or None if it is out of reach."""
    if not problem.is_single_leg or not (components := _in_periods(demand)):
        return None
    top = min(int(np.ceil(problem.capacities[0])), demand.most_requests)
    rounds = sum(each.periods * each.states for _, each in components)
    # The 500 stands for the fixed cost of a round, in array entries.
    if rounds * len(np.unique(problem.fares)) * (top + 500) > _MAX_HINDSIGHT_CELLS:
        return None
    return sum(weight * _leg_hindsight(problem, each, top) for weight, each in components)


def _leg_hindsight(problem: BookingProblem, demand: Periods, top: int) -> float:
    """Return a single leg's expected hindsight, by recursion on up to `top` seats.

    Hindsight gives the seats to the highest fares. Let f[1] < f[2] < ... be the distinct fares,
    with f[0] = 0, and let N[k] be the number of requests that pay at least f[k]. Then:

        hindsight = sum over k of (f[k] - f[k - 1]) * min(seats, N[k])
    """
    levels = np.unique(problem.fares)
    counts_toward = (problem.fares[:, None] >= levels).astype(float)
    # sales[s, k, x] = E[min(x, requests still to come at fare levels[k] or more)], in demand state
    # s.
    sales = np.zeros((demand.states, len(levels), top + 1))
    for period in reversed(range(demand.periods)):
        sales = np.einsum("sr,rkx->skx", demand.transition, sales)
        probability = demand.probabilities_in(period) @ counts_toward
        # If a request comes, sales[x] becomes 1 + sales[x - 1].
        sales[..., 1:] += probability[..., None] * (1 - np.diff(sales))
    by_seats = np.einsum("s,k,skx->x", demand.start, np.diff(levels, prepend=0), sales)
    return float(np.interp(problem.capacities[0], np.arange(top + 1), by_seats))


class _StateDistribution(NamedTuple):
    """The states that play can be in between requests, and the probability of each."""

    # One row per state. Column 0 is its `label`, followed by the `BookingState` fields remaining,
    # sold, seen and asked.
    table: Floats
    probability: Floats

    @property
    def label(self) -> Ints:
        """The state of demand, or on fixed episodes the episode's number."""
        return self.table[:, 0].astype(int)


class _ForwardPass:
    """Carries the distribution of states through an episode, for one agent with no memory."""

    def __init__(self, problem: BookingProblem, agent: Agent, budget: Budget) -> None:
        require_no_memory(agent, budget.thorough)
        self._problem = problem
        self._agent = agent
        self._budget = budget
        forecast = problem.forecast
        self._counts_matter = forecast is not None and forecast.learns_from_counts
        resources, products = problem.usage.shape
        # The columns of the table, after the label.
        edges = np.cumsum([1, resources, products, products, products * problem.divisible]).tolist()
        self._remaining, self._sold, self._seen, self._asked = map(slice, edges, edges[1:])
        self._width = edges[-1]
        self._cost_of_a_state = 1 + self._width // 16
        if agent.is_learner and not budget.thorough and (problem.guarantee or self._counts_matter):
            self._cost_of_a_state *= _COST_OF_A_NETWORK

    def value_in_periods(self, demand: Periods) -> float:
        """Return the expected revenue. In each period a request comes, or none does."""
        states = self._opening(demand.start)
        value = 0.0
        for period in range(demand.periods):
            probabilities = demand.probabilities_in(period)[states.label]
            self._spend(
                int(np.count_nonzero(probabilities)) * demand.states, demand.periods - period
            )
            rows, products = np.nonzero(probabilities)
            shown = states.label[rows] * (self._problem.states > 1)
            requests = self._problem.requests_for(products, period, shown)
            asked = _StateDistribution(
                states.table[rows], states.probability[rows] * probabilities[rows, products]
            )
            branches, earned = self._answer(asked, requests)
            value += float(earned.sum())
            idle = _StateDistribution(
                states.table, states.probability * (1 - probabilities.sum(axis=1))
            )
            states = self._merged([idle, *branches])
            if demand.states > 1:
                states = self._merged([_moved(states, demand, to) for to in range(demand.states)])
        return value

    def values_on_scripts(self, rows: Array) -> Floats:
        """Return the expected revenue on each row of requests."""
        states = self._opening(np.ones(len(rows)))
        values = np.zeros(len(rows))
        for position in range(rows.shape[1] - 1):
            goes_on = rows["product"][states.label, position] != NO_REQUEST
            states = _StateDistribution(states.table[goes_on], states.probability[goes_on])
            self._spend(len(states.probability), 1)
            branches, earned = self._answer(states, rows[states.label, position])
            values += np.bincount(states.label, earned, len(rows))
            states = self._merged(branches)
        return values

    def _spend(self, states: int, rounds_left: int) -> None:
        self._budget.spend(states * self._cost_of_a_state, rounds_left)

    def _opening(self, probabilities: Floats) -> _StateDistribution:
        """Return the states at an episode's start, given the probability of each label."""
        table = np.zeros((len(probabilities), self._width))
        table[:, 0] = np.arange(len(probabilities))
        table[:, self._remaining] = self._problem.capacities
        return _StateDistribution(table[probabilities > 0], probabilities[probabilities > 0])

    def _state(self, table: Floats, requests: Array) -> BookingState:
        """Return rows of the table as a `BookingState`, with these requests not yet counted."""
        seen = table[:, self._seen].astype(int)
        remaining = table[:, self._remaining].copy()
        sold = table[:, self._sold].copy()
        asked = table[:, self._asked].copy()
        allowed = np.ones((len(table), 2), bool)
        return BookingState(requests, seen.sum(axis=1), remaining, sold, seen, asked, allowed)

    def _answer(
        self, states: _StateDistribution, requests: Array
    ) -> tuple[list[_StateDistribution], Floats]:
        """Return the states after each possible decision, and each row's expected revenue."""
        problem = self._problem
        rows = np.arange(len(requests))
        if not len(rows):
            return [states], np.zeros(0)
        products = requests["product"]
        state = self._state(states.table, requests)
        state.seen[rows, products] += 1
        problem.mark_what_fits(state)
        problem.apply_options(rows, state)
        view = BookingView(problem, state, mask=None if problem.divisible else state.allowed)
        probability = self._agent.accept_chance(view)
        if probability is None:
            answers = [(certain_actions(self._agent, view), states.probability)]
        else:
            answers = [
                (problem.sell(view, np.full(len(rows), amount)), states.probability * share)
                for amount, share in ((1.0, probability), (0.0, 1 - probability))
            ]
        branches = []
        earned = np.zeros(len(rows))
        for actions, weight in answers:
            sales = problem.units_offered(actions, state) * view.fits
            table = states.table.copy()
            table[:, self._remaining] -= sales[:, None] * problem.usage.T[products]
            table[rows, self._sold.start + products] += sales
            table[:, self._seen] = state.seen
            table[:, self._asked] = state.asked
            branches.append(_StateDistribution(table, weight))
            earned += weight * sales * requests["fare"]
        return branches, earned

    def _merged(self, parts: list[_StateDistribution]) -> _StateDistribution:
        """Join the states that neither the agent nor the rules can tell apart.

        Two rows are joined if they agree in all the columns that can affect later play. The first
        row is kept, with the sum of their probabilities.
        """
        problem = self._problem
        table, probability = map(np.concatenate, zip(*parts, strict=True))
        table = table[probability > 0]
        probability = probability[probability > 0]
        last = self._sold if self._agent.depends_on == "sales" else self._remaining
        # The label and `remaining` always matter. `sold` matters if the agent reads it.
        columns = [table[:, : last.stop]]
        if self._counts_matter:
            columns.append(table[:, self._seen])
        if problem.guarantee:
            asked = table[:, self._asked if problem.divisible else self._seen]
            earned = (table[:, self._sold] * problem.fares).sum(axis=1, keepdims=True)
            columns += earned, problem.guarantee.hindsight_sales(asked)
        if problem.fair:
            nothing = problem.requests_for(np.full(len(table), NO_REQUEST))
            columns.append(fair_range(self._state(table, nothing), problem.fares))
        keys = np.hstack(columns)
        # Sort the rows so that equal ones are adjacent, and mark the first of each group.
        order = np.lexsort(keys.T)
        keys = keys[order]
        is_first = np.ones(len(order), bool)
        is_first[1:] = (keys[1:] != keys[:-1]).any(axis=1)
        return _StateDistribution(
            table[order[is_first]], np.add.reduceat(probability[order], np.flatnonzero(is_first))
        )


def _moved(states: _StateDistribution, demand: Periods, state: int) -> _StateDistribution:
    """Return the states after Markov demand moves to `state`, weighted by that transition."""
    table = states.table.copy()
    table[:, 0] = state
    return _StateDistribution(table, states.probability * demand.transition[states.label, state])
