"""Expected revenue with no sampling, by carrying the distribution of the state forward in time."""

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
from rmgym.tasks.booking.fairness import fair_range
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.rules import present_requests
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.booking.view import BookingView
from rmgym.tasks.common import NO_REQUEST, REQUEST, Demand, HiddenState, Mixture, Periods, Replay

_MAX_HINDSIGHT_CELLS = 10**8
# Where the past multiplies the states, a quick evaluation counts a network's pass as this many.
_COST_OF_A_NETWORK = 5


def expected_value(problem: BookingProblem, demand: Demand, agent: Agent, thorough: bool) -> float:
    if isinstance(demand, Replay):
        return float(scripted_values(problem, demand.rows, agent, Budget(thorough))[0])
    if not (components := _in_periods(demand)):
        raise NotExactError(
            "demand is not of the kind periods, markov or sequence, nor a mixture of periods"
        )
    budget = Budget(thorough)
    return sum(
        weight * share * _ForwardPass(problem, part, budget).through_periods(periods)
        for weight, periods in components
        for share, part in agent.mixture()
    )


def _in_periods(demand: Demand) -> list[tuple[float, Periods]]:
    """Return each distribution that an episode may follow with its weight, if all are periods."""
    if isinstance(demand, HiddenState):
        return _in_periods(demand.chain)
    if isinstance(demand, Mixture):
        parts = zip(demand.weights.tolist(), demand.components, strict=True)
        return [(weight, each) for weight, each in parts if type(each) is Periods]
    return [(1.0, demand)] if type(demand) is Periods else []


def scripted_values(problem: BookingProblem, rows: Array, agent: Agent, budget: Budget) -> Floats:
    """Return the mean revenue on each closed row of requests."""
    values = [
        share * _ForwardPass(problem, part, budget).through_scripts(rows)
        for share, part in agent.mixture()
    ]
    return np.asarray(np.sum(values, axis=0))


def expected_hindsight(problem: BookingProblem, demand: Demand) -> float | None:
    if not problem.is_single_leg or not (components := _in_periods(demand)):
        return None
    top = min(int(np.ceil(problem.capacities[0])), demand.most_requests)
    rounds = sum(each.periods * each.states for _, each in components)
    if rounds * len(np.unique(problem.fares)) * (top + 500) > _MAX_HINDSIGHT_CELLS:
        return None
    return sum(weight * _leg_hindsight(problem, each, top) for weight, each in components)


def _leg_hindsight(problem: BookingProblem, demand: Periods, top: int) -> float:
    """On a single leg, hindsight sells min(seats, requests at this fare or more) at each level."""
    levels = np.unique(problem.fares)
    counts_toward = (problem.fares[:, None] >= levels).astype(np.float64)
    sales = np.zeros((demand.states, len(levels), top + 1))  # by state, level and seats
    for period in reversed(range(demand.periods)):
        sales = np.einsum("sr,rkx->skx", demand.transition, sales)
        probability = demand.probabilities_in(period) @ counts_toward
        sales[..., 1:] += probability[..., None] * (1 - np.diff(sales))
    by_seats = np.einsum("s,k,skx->x", demand.start, np.diff(levels, prepend=0), sales)
    return float(np.interp(problem.capacities[0], np.arange(top + 1), by_seats))


class _StateDistribution(NamedTuple):
    """The states that play can be in between requests, and the probability of each."""

    # A row a state: its label (a script's number, or the state of demand), remaining, sold, seen.
    # Where requests are divisible, the units asked for follow.
    table: Floats
    probability: Floats

    @property
    def label(self) -> Ints:
        return self.table[:, 0].astype(np.int64)


class _ForwardPass:
    def __init__(self, problem: BookingProblem, agent: Agent, budget: Budget) -> None:
        require_no_memory(agent, budget.thorough)
        self._problem = problem
        self._agent = agent
        self._budget = budget
        self._usage = problem.usage.T.copy()
        forecast = problem.forecast
        self._forecast_states = forecast.states if forecast else 1
        self._counts_matter = forecast is not None and forecast.learns_from_counts
        resources, products = problem.usage.shape
        self._remaining = slice(1, 1 + resources)
        self._sold = slice(1 + resources, 1 + resources + products)
        self._seen = slice(self._sold.stop, self._sold.stop + products)
        self._width = self._seen.stop + products * problem.divisible
        self._asked = slice(self._seen.stop, self._width)
        self._cost_of_a_state = 1 + self._width // 16
        if agent.is_learner and not budget.thorough and (problem.guarantee or self._counts_matter):
            self._cost_of_a_state *= _COST_OF_A_NETWORK

    def through_periods(self, demand: Periods) -> float:
        states = self._opening(demand.start)
        value = 0.0
        shows_state = self._forecast_states > 1
        for period in range(demand.periods):
            probabilities = demand.probabilities_in(period)[states.label]
            self._spend(
                int(np.count_nonzero(probabilities)) * demand.states, demand.periods - period
            )
            rows, products = np.nonzero(probabilities)
            requests = np.zeros(len(rows), REQUEST)
            requests["time"] = period
            requests["units"] = 1.0
            requests["product"] = products
            requests["fare"] = self._problem.fares[products]
            requests["state"] = states.label[rows] * shows_state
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

    def through_scripts(self, rows: Array) -> Floats:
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
        table = np.zeros((len(probabilities), self._width))
        table[:, 0] = np.arange(len(probabilities))
        table[:, self._remaining] = self._problem.capacities
        return _StateDistribution(table[probabilities > 0], probabilities[probabilities > 0])

    def _state(self, table: Floats, requests: Array) -> BookingState:
        seen = table[:, self._seen].astype(np.int64)
        remaining = table[:, self._remaining].copy()
        sold = table[:, self._sold].copy()
        asked = table[:, self._asked].copy()
        allowed = np.ones((len(table), 2), np.bool_)
        return BookingState(requests, seen.sum(axis=1), remaining, sold, seen, asked, allowed)

    def _answer(
        self, states: _StateDistribution, requests: Array
    ) -> tuple[list[_StateDistribution], Floats]:
        """Return the states after each answer that the agent may give, and the mean revenue."""
        size = len(requests)
        acceptance = self._problem.acceptance
        if not size:
            return [states], np.zeros(0)
        rows = np.arange(size)
        state = self._state(states.table, requests)
        present_requests(self._usage, tuple(state))
        if self._problem.divisible:
            state.asked[rows, requests["product"]] += requests["units"]
        acceptance.restrict(state)
        mask = None if self._problem.divisible else state.allowed
        view = BookingView(self._problem, state, mask=mask)
        probability = self._agent.accept_chance(view)
        if probability is None:
            answers = [(certain_actions(self._agent, view), states.probability)]
        else:
            answers = [
                (self._problem.sell(view, np.full(size, amount)), states.probability * share)
                for amount, share in ((1.0, probability), (0.0, 1 - probability))
            ]
        branches = []
        earned = np.zeros(size)
        for actions, weight in answers:
            sales = acceptance.offer(actions, state) * view.fits
            table = states.table.copy()
            table[:, self._remaining] -= sales[:, None] * self._usage[requests["product"]]
            table[rows, self._sold.start + requests["product"]] += sales
            table[:, self._seen] = state.seen
            table[:, self._asked] = state.asked
            branches.append(_StateDistribution(table, weight))
            earned += weight * sales * requests["fare"]
        return branches, earned

    def _merged(self, parts: list[_StateDistribution]) -> _StateDistribution:
        """Join the states that neither the agent nor the rules can tell apart."""
        table, probability = map(np.concatenate, zip(*parts, strict=True))
        table = table[probability > 0]
        probability = probability[probability > 0]
        keys = table[
            :, : self._sold.stop if self._agent.depends_on == "sales" else self._sold.start
        ]
        if self._counts_matter:
            keys = np.hstack([keys, table[:, self._seen]])
        if (guarantee := self._problem.guarantee) is not None:
            asked = table[:, self._asked if self._problem.divisible else self._seen]
            earned = (table[:, self._sold] * self._problem.fares).sum(axis=1, keepdims=True)
            keys = np.hstack([keys, earned, guarantee.hindsight_sales(asked)])
        if self._problem.fair:
            nothing = np.zeros(len(table), REQUEST)
            nothing["product"] = NO_REQUEST
            ranges = fair_range(self._state(table, nothing), self._problem.fares.copy())
            keys = np.hstack([keys, ranges])
        order = np.lexsort(keys.T)
        keys = keys[order]
        is_first = np.ones(len(order), np.bool_)
        is_first[1:] = (keys[1:] != keys[:-1]).any(axis=1)
        return _StateDistribution(
            table[order[is_first]], np.add.reduceat(probability[order], np.flatnonzero(is_first))
        )


def _moved(states: _StateDistribution, demand: Periods, state: int) -> _StateDistribution:
    table = states.table.copy()
    table[:, 0] = state
    return _StateDistribution(table, states.probability * demand.transition[states.label, state])
