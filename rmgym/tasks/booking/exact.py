"""Expected revenue with no sampling, by carrying the law of the state forward in time."""

from typing import NamedTuple

import numpy as np

from rmgym.core.agent import Agent
from rmgym.core.arrays import Array, Floats, Ints
from rmgym.core.exact import Budget, NotExactError, certain_actions, require_no_memory
from rmgym.tasks.booking.demand import Demand, FareStream, Periods, Replay
from rmgym.tasks.booking.fairness import fair_range
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.request_buffer import NO_REQUEST, REQUEST
from rmgym.tasks.booking.rules import greet
from rmgym.tasks.booking.state import State
from rmgym.tasks.booking.view import BookingView

_MOST_HINDSIGHT_CELLS = 10**8


def expected_value(problem: BookingProblem, demand: Demand, agent: Agent, thorough: bool) -> float:
    if isinstance(demand, Replay):
        return float(scripted_values(problem, demand.rows, agent, Budget(thorough))[0])
    if not isinstance(demand, Periods) or isinstance(demand, FareStream):
        raise NotExactError("demand is not of the kind periods, markov or sequence")
    budget = Budget(thorough)
    return sum(
        share * _Walk(problem, part, budget).through_periods(demand)
        for share, part in agent.mixture()
    )


def scripted_values(problem: BookingProblem, rows: Array, agent: Agent, budget: Budget) -> Floats:
    """Return the mean revenue on each closed row of requests."""
    values = [
        share * _Walk(problem, part, budget).through_scripts(rows)
        for share, part in agent.mixture()
    ]
    return np.asarray(np.sum(values, axis=0))


def expected_hindsight(problem: BookingProblem, demand: Demand) -> float | None:
    """On a single leg, hindsight sells min(seats, requests at this fare or more) at each level."""
    if not problem.is_single_leg or type(demand) is not Periods:
        return None
    levels = np.unique(problem.fares)
    top = min(int(np.ceil(problem.capacities[0])), demand.periods)
    if demand.periods * demand.states * len(levels) * (top + 500) > _MOST_HINDSIGHT_CELLS:
        return None
    counts_toward = (problem.fares[:, None] >= levels).astype(np.float64)
    sales = np.zeros((demand.states, len(levels), top + 1))  # by state, level and seats
    for period in reversed(range(demand.periods)):
        sales = np.einsum("sr,rkx->skx", demand.transition, sales)
        chance = demand.chances(period) @ counts_toward
        sales[..., 1:] += chance[..., None] * (1 - np.diff(sales))
    by_seats = np.einsum("s,k,skx->x", demand.start, np.diff(levels, prepend=0), sales)
    return float(np.interp(problem.capacities[0], np.arange(top + 1), by_seats))


class _Cloud(NamedTuple):
    """The states that play can be in between requests, and the chance of each."""

    # A row a state: its label (a script's number, or the state of demand), remaining, sold, seen.
    table: Floats
    chance: Floats

    @property
    def label(self) -> Ints:
        return self.table[:, 0].astype(np.int64)


class _Walk:
    def __init__(self, problem: BookingProblem, agent: Agent, budget: Budget) -> None:
        require_no_memory(agent, budget.thorough)
        self._problem, self._agent, self._budget = problem, agent, budget
        self._usage = problem.usage.T.copy()
        resources, products = problem.usage.shape
        self._remaining = slice(1, 1 + resources)
        self._sold = slice(1 + resources, 1 + resources + products)
        self._seen = slice(self._sold.stop, None)
        self._width = self._sold.stop + products
        self._cost_of_a_state = 1 + self._width // 16

    def through_periods(self, demand: Periods) -> float:
        cloud, value = self._opening(demand.start), 0.0
        for period in range(demand.periods):
            chances = demand.chances(period)[cloud.label]
            self._spend(int(np.count_nonzero(chances)) * demand.states, demand.periods - period)
            rows, products = np.nonzero(chances)
            requests = np.zeros(len(rows), REQUEST)
            requests["time"], requests["units"] = period, 1.0
            requests["product"], requests["fare"] = products, self._problem.fares[products]
            requests["state"] = cloud.label[rows]
            asked = _Cloud(cloud.table[rows], cloud.chance[rows] * chances[rows, products])
            branches, earned = self._answer(asked, requests)
            value += float(earned.sum())
            idle = _Cloud(cloud.table, cloud.chance * (1 - chances.sum(axis=1)))
            cloud = self._merged([idle, *branches])
            if demand.states > 1:
                cloud = self._merged([_moved(cloud, demand, to) for to in range(demand.states)])
        return value

    def through_scripts(self, rows: Array) -> Floats:
        cloud, values = self._opening(np.ones(len(rows))), np.zeros(len(rows))
        for position in range(rows.shape[1] - 1):
            goes_on = rows["product"][cloud.label, position] != NO_REQUEST
            cloud = _Cloud(cloud.table[goes_on], cloud.chance[goes_on])
            self._spend(len(cloud.chance), 1)
            branches, earned = self._answer(cloud, rows[cloud.label, position])
            values += np.bincount(cloud.label, earned, len(rows))
            cloud = self._merged(branches)
        return values

    def _spend(self, states: int, rounds_left: int) -> None:
        self._budget.spend(states * self._cost_of_a_state, rounds_left)

    def _opening(self, chances: Floats) -> _Cloud:
        table = np.zeros((len(chances), self._width))
        table[:, 0], table[:, self._remaining] = np.arange(len(chances)), self._problem.capacities
        return _Cloud(table[chances > 0], chances[chances > 0])

    def _state(self, table: Floats, requests: Array) -> State:
        seen = table[:, self._seen].astype(np.int64)
        remaining, sold = table[:, self._remaining].copy(), table[:, self._sold].copy()
        return State(requests, seen.sum(axis=1), remaining, sold, seen)

    def _answer(self, cloud: _Cloud, requests: Array) -> tuple[list[_Cloud], Floats]:
        """Return the states after each answer that the agent may give, and the mean revenue."""
        size, terms = len(requests), self._problem.terms
        if not size:
            return [cloud], np.zeros(0)
        rows, state = np.arange(size), self._state(cloud.table, requests)
        allowed = np.ones((size, 2), np.bool_)
        greet(rows, self._usage, requests, state.remaining, state.seen, allowed)
        terms.restrict(state, allowed)
        keys, done = np.zeros(size, np.uint64), np.zeros(size, np.bool_)
        view = BookingView(self._problem, state, rows, keys, done, allowed)
        chance = self._agent.accept_chance(view)
        if chance is None:
            answers = [(certain_actions(self._agent, view), cloud.chance)]
        else:
            answers = [
                (self._problem.sell(view, np.full(size, amount)), cloud.chance * share)
                for amount, share in ((1.0, chance), (0.0, 1 - chance))
            ]
        branches, earned = [], np.zeros(size)
        for actions, weight in answers:
            sales = terms.offer(actions, state, allowed) * allowed[:, 1]
            table = cloud.table.copy()
            table[:, self._remaining] -= sales[:, None] * self._usage[requests["product"]]
            table[rows, self._sold.start + requests["product"]] += sales
            table[:, self._seen] = state.seen
            branches.append(_Cloud(table, weight))
            earned += weight * sales * requests["fare"]
        return branches, earned

    def _merged(self, clouds: list[_Cloud]) -> _Cloud:
        """Join the states that neither the agent nor the rules can tell apart."""
        table, chance = map(np.concatenate, zip(*clouds, strict=True))
        table, chance = table[chance > 0], chance[chance > 0]
        keys = table[
            :, : self._sold.stop if self._agent.depends_on == "sales" else self._sold.start
        ]
        if self._problem.fair:
            nothing = np.zeros(len(table), REQUEST)
            nothing["product"] = NO_REQUEST
            ranges = fair_range(self._state(table, nothing), self._problem.fares.copy())
            keys = np.hstack([keys, ranges])
        order = np.lexsort(keys.T)
        keys, is_first = keys[order], np.ones(len(order), np.bool_)
        is_first[1:] = (keys[1:] != keys[:-1]).any(axis=1)
        return _Cloud(
            table[order[is_first]], np.add.reduceat(chance[order], np.flatnonzero(is_first))
        )


def _moved(cloud: _Cloud, demand: Periods, state: int) -> _Cloud:
    table = cloud.table.copy()
    table[:, 0] = state
    return _Cloud(table, cloud.chance * demand.transition[cloud.label, state])
