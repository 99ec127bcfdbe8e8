"""The rules of the pricing game, for a batch."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    DecisionTracker,
    Floats,
    HasControls,
    Ints,
    Keys,
    Offers,
    PendingDecisions,
    Reward,
    period_axes,
)
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.common import PlainTuple, SellingGame, revenue, update_posterior
from rmgym.tasks.pricing.demand import NO_SALE, PriceDemand
from rmgym.tasks.pricing.hindsight import Plans, best_revenue
from rmgym.tasks.pricing.observation import PricingState
from rmgym.tasks.pricing.prices import Menu
from rmgym.tasks.pricing.problem import PricingProblem
from rmgym.tasks.pricing.questions import PriceQuestions
from rmgym.tasks.pricing.view import PricingScene, PricingView


class PricingGame(SellingGame[PricingState, PricingView], HasControls):
    """One step is one period, with one customer."""

    loss_kinds = ("sales", "lost sales")
    problem: PricingProblem
    view_type = PricingView
    scene = PricingScene

    def __init__(
        self, problem: PricingProblem, demand: PriceDemand, size: int, reward: Reward
    ) -> None:
        super().__init__(problem, size, reward, problem.new_state(size))
        self._demand = demand
        self._menu = problem.prices.levels.copy() if isinstance(problem.prices, Menu) else None
        self._willing = np.zeros((size, problem.horizon))
        #: [period, env]: the price of each sale.
        self._paid = np.zeros((problem.horizon, size))
        self._ledger = self._paid, self.done, self.value
        self._plans = Plans(size * self.pays_regret, problem.horizon)

    def _shared(self) -> Iterable[object]:
        return self._demand, self._willing

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._demand.draw(env_indices, keys, self._willing)
        self._begin(env_indices)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """Of past customers the seller knows only what they paid, so they would pay just that."""
        step = origin._state.step[0]
        env_indices = np.zeros(1, np.int64)
        posterior = origin._state.posterior[0]
        self.problem.forecast.draw(env_indices, np.array([key]), self._willing, posterior)
        self._willing[0, :step] = origin._paid[:step, 0]
        self._begin(env_indices)

    def _begin(self, env_indices: Ints) -> None:
        capacity = self.problem.capacity
        self._restart(env_indices, remaining=capacity, posterior=self.problem.forecast.prior)
        self.hindsight[env_indices] = best_revenue(self._willing[env_indices], capacity, self._menu)
        if self.mask is not None:
            self.mask[env_indices, 1:] = capacity > 0
        if self.pays_regret:
            self._plans.start(env_indices, self._willing, capacity)

    def step(self, actions: Array) -> Floats:
        state = self._state
        forecast = self.problem.forecast
        paid = np.empty(self.size)
        prices, levels = self.problem.prices.posted(actions)
        told = forecast.probabilities(prices, levels)
        demand = self._willing, forecast.prior, told
        stocked = _sell(prices, levels, *demand, self._arrays, self._ledger, paid)
        if self.mask is not None and self._menu is not None:
            _settle_menu(paid, state.remaining, state.sales, self._menu, self.mask, self.value)
        if not self.pays_regret:
            return np.maximum(paid, 0.0)
        given_up = self._plans.charge(stocked, self._willing, state.step, paid)
        self.losses[np.arange(self.size), (paid < 0).astype(np.int64)] += given_up
        return 0.0 - given_up

    def progress(self) -> float:
        return float(self._state.step.mean() / self.problem.horizon)

    def outcomes(self) -> dict[str, Array]:
        return {"sales": self._state.sales.sum(axis=1), "unsold": self._state.remaining * 1.0}

    def questions(self, remaining: Floats | None) -> PriceQuestions:
        return PriceQuestions(self.problem, self._state)

    def tracker(self) -> DecisionTracker:
        problem = self.problem
        state = self._state

        def offers(actions: Array) -> Offers:
            prices, levels = problem.prices.posted(actions)
            return Offers(((levels >= 0) & (state.remaining > 0))[:, None], prices)

        return DecisionTracker(
            period_axes(problem.horizon),
            lambda: PendingDecisions(state.step / problem.horizon),
            lambda: (problem.capacity - state.remaining) / (problem.capacity or 1),
            offers,
        )


@compiled
def _sell(
    prices: Floats,
    levels: Ints,
    willing: Floats,
    prior: Floats,
    probabilities: Floats,
    arrays: PlainTuple,
    ledger: PlainTuple,
    paid: Floats,
) -> Ints:
    """Return the envs that were playing and had stock."""
    state = PricingState(*no_refcount(arrays))
    likelihoods = np.empty(len(prior))
    step = state.step
    remaining = state.remaining
    history, done, value = ledger
    stocked = np.empty(len(prices), np.int64)
    count = np.uint64(0)
    for env_index in range(len(prices)):
        paid[env_index] = NO_SALE
        if done[env_index]:
            continue
        period = np.uint64(step[env_index])
        level = np.uint64(max(levels[env_index], 0))
        stocked[count] = env_index
        has_stock = remaining[env_index] > 0
        count += np.uint64(has_stock)
        is_open = has_stock & (levels[env_index] >= 0)
        is_sale = is_open & (prices[env_index] <= willing[env_index, period])
        history[period, env_index] = paid[env_index] = prices[env_index] if is_sale else NO_SALE
        value[env_index] += max(paid[env_index], 0.0)
        remaining[env_index] -= is_sale
        state.tries[env_index, level] += is_open
        state.sales[env_index, level] += is_sale
        for component in range(len(prior)):
            probability = probabilities[env_index, component]
            state.expected[env_index, level] += is_open * prior[component] * probability
            likelihoods[component] = probability if is_sale else 1 - probability
        if len(prior) > 1 and is_open:
            update_posterior(state.posterior[env_index], likelihoods)
        step[env_index] += 1
        done[env_index] = step[env_index] == len(history)
    return stocked[:count]


@compiled
def _settle_menu(
    paid: Floats, remaining: Ints, sales: Floats, menu: Floats, mask: Bools, value: Floats
) -> None:
    """Add up as hindsight does, so that the same sales give the same bits."""
    sales = no_refcount(sales)
    for env_index in range(len(paid)):
        value[env_index] = revenue(sales[env_index], menu)
        if (paid[env_index] >= 0) & (remaining[env_index] == 0):
            mask[env_index, 1:] = False
