"""The rules of the assortment game, for a batch."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    DecisionTracker,
    Floats,
    Ints,
    Keys,
    Offers,
    PendingDecisions,
    Reward,
    period_axes,
)
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.assortment.customer_types import TypeTable
from rmgym.tasks.assortment.demand import NOTHING, ChoiceDemand
from rmgym.tasks.assortment.hindsight import OwnPrograms, SharedProgram
from rmgym.tasks.assortment.observation import AssortmentState
from rmgym.tasks.assortment.problem import AssortmentProblem
from rmgym.tasks.assortment.view import AssortmentScene, AssortmentView
from rmgym.tasks.common import PlainTuple, SellingGame, revenue, update_posterior

_ROUNDING = 1e-13


class AssortmentGame(SellingGame[AssortmentState, AssortmentView]):
    """One step is one period, whether or not anyone comes."""

    loss_kinds: tuple[str, ...] = ("sales", "lost sales")
    problem: AssortmentProblem
    view_type = AssortmentView
    scene = AssortmentScene

    def __init__(
        self,
        problem: AssortmentProblem,
        demand: ChoiceDemand,
        types: TypeTable | None,
        size: int,
        reward: Reward,
    ) -> None:
        if types is None:  # to split regret would take an integer program for each customer
            self.loss_kinds = ("offers",)
        super().__init__(problem, size, reward, problem.new_state(size))
        forecast = problem.forecast
        shape = (size, problem.horizon)
        self._demand = demand
        self._network = problem.usage.T.copy(), problem.usage.max(axis=1), problem.fares.copy()
        self._rankings = np.full((*shape, max(demand.depth, forecast.depth)), NOTHING, np.int16)
        self._sales = np.full(shape[::-1], NOTHING, np.int16)
        self._ledger = self._sales, self.done, self.value
        self._hindsight = (
            OwnPrograms(problem, size) if types is None else SharedProgram(problem, size, types)
        )

    def _shared(self) -> Iterable[object]:
        return self._demand, self._rankings, self._network

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._demand.draw(env_indices, keys, self._rankings)
        self._begin(env_indices)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """Of past customers the seller knows only what they bought, so they want just that."""
        step = origin._state.step[0]
        env_indices = np.zeros(1, np.int64)
        posterior = origin._state.posterior[0]
        self.problem.forecast.draw(env_indices, np.array([key]), self._rankings, posterior)
        self._rankings[0, :step] = NOTHING
        self._rankings[0, :step, 0] = origin._sales[:step, 0]
        self._begin(env_indices)

    def _begin(self, env_indices: Ints) -> None:
        stock = self.problem.capacities
        prior = self.problem.forecast.prior
        fits = (stock >= self.problem.usage.T).all(axis=1)
        self._restart(env_indices, remaining=stock, fits=fits, last_sale=NOTHING, posterior=prior)
        self._hindsight.start(env_indices, self._rankings)
        self.hindsight[env_indices] = self._hindsight.worth[env_indices]

    def step(self, actions: Array) -> Floats:
        state = self._state
        forecast = self.problem.forecast
        rewards = np.zeros(self.size)
        playing = np.flatnonzero(~self.done)
        _choose(playing, actions, self._rankings, state.step, state.fits, state.last_sale)
        if len(forecast.prior) > 1:
            segments = forecast.arrivals, forecast.weights, forecast.no_purchase
            _learn(playing, actions, state.fits, state.last_sale, segments, state.posterior)
        _sell(playing, self._network, self._arrays, self._ledger, rewards)
        if self.pays_regret:
            return self._charge(playing, rewards)
        if len(self.loss_kinds) == 1:
            self.losses[self.done, 0] = (self.hindsight - self.value)[self.done]
        return rewards

    def _charge(self, playing: Ints, fares: Floats) -> Floats:
        state = self._state
        before = self._hindsight.worth.copy()
        self._hindsight.advance(playing, self._rankings, state)
        given_up = before - self._hindsight.worth - fares
        given_up[given_up <= _ROUNDING * self.hindsight] = 0.0
        kinds = (state.last_sale == NOTHING) * (len(self.loss_kinds) - 1)
        self.losses[np.arange(self.size), kinds] += given_up
        return 0.0 - given_up

    def progress(self) -> float:
        return float(self._state.step.mean() / self.problem.horizon)

    def outcomes(self) -> dict[str, Array]:
        return {"sales": self._state.sold.sum(axis=1), "unsold": self._state.remaining.sum(axis=1)}

    def tracker(self) -> DecisionTracker:
        state = self._state
        horizon = self.problem.horizon
        capacity = self.problem.capacities.sum()
        return DecisionTracker(
            period_axes(horizon),
            lambda: PendingDecisions(state.step / horizon),
            lambda: (capacity - state.remaining.sum(axis=1)) / (capacity or 1.0),
            lambda actions: Offers(actions & state.fits),
        )


@compiled
def _choose(
    env_indices: Ints, offers: Bools, rankings: Array, step: Ints, fits: Bools, choices: Ints
) -> None:
    """Each customer takes the first of her ranking that is open and fits."""
    for signed in env_indices:
        env_index = np.uint64(signed)
        choice = NOTHING
        period = np.uint64(step[env_index])
        for place in range(rankings.shape[2] - 1, -1, -1):  # with no early exit to mispredict
            product = rankings[env_index, period, np.uint64(place)]
            column = np.uint64(max(product, 0))
            is_shown = offers[env_index, column] & fits[env_index, column]
            choice = product if is_shown else choice
        choices[env_index] = choice


@compiled
def _learn(
    env_indices: Ints,
    offers: Bools,
    fits: Bools,
    choices: Ints,
    segments: PlainTuple,
    posterior: Floats,
) -> None:
    arrivals, weights, no_purchase = segments
    posterior = no_refcount(posterior)
    likelihoods = np.empty(len(arrivals))
    for env_index in env_indices:
        is_sale = choices[env_index] != NOTHING
        likelihoods[:] = 0.0 if is_sale else 1.0
        for segment in range(len(weights)):
            shown = 0.0
            for product in range(weights.shape[1]):
                shown += weights[segment, product] * (
                    offers[env_index, product] & fits[env_index, product]
                )
            if shown:
                weight = weights[segment, choices[env_index]] if is_sale else -shown
                share = weight / (no_purchase[segment] + shown)
                for component in range(len(arrivals)):
                    likelihoods[component] += arrivals[component, segment] * share
        update_posterior(posterior[env_index], likelihoods)


@compiled
def _sell(
    env_indices: Ints, network: PlainTuple, arrays: PlainTuple, ledger: PlainTuple, rewards: Floats
) -> None:
    state = AssortmentState(*no_refcount(arrays))
    step = state.step
    remaining = state.remaining
    choices = state.last_sale
    usage, most_used, fares = network
    sales, done, value = ledger
    buyers = np.empty(len(env_indices), np.uint64)
    count = np.uint64(0)
    for signed in env_indices:
        env_index = buyers[count] = np.uint64(signed)
        sales[np.uint64(step[env_index]), env_index] = choices[env_index]
        step[env_index] += 1
        done[env_index] = step[env_index] == len(sales)
        count += np.uint64(choices[env_index] != NOTHING)
    for env_index in buyers[:count]:
        product = np.uint64(choices[env_index])
        state.sold[env_index, product] += 1
        rewards[env_index] = fares[product]
        value[env_index] = revenue(state.sold[env_index], fares)
        for resource in range(len(most_used)):
            remaining[env_index, resource] -= usage[product, resource]
            if remaining[env_index, resource] < most_used[resource] and usage[product, resource]:
                for other in range(len(fares)):
                    state.fits[env_index, other] &= (
                        usage[other, resource] <= remaining[env_index, resource]
                    )
