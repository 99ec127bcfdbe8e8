"""The rules of the assortment game, for a batch."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys
from rmgym.core.game import Reward
from rmgym.core.tracking import DecisionTracker, Offers, PendingDecisions, period_axes
from rmgym.jit import borrowed, compiled
from rmgym.tasks.assortment.customer_types import TypeTable
from rmgym.tasks.assortment.demand import NOTHING, ChoiceDemand
from rmgym.tasks.assortment.hindsight import OwnPrograms, SharedProgram
from rmgym.tasks.assortment.observation import AssortmentState
from rmgym.tasks.assortment.problem import AssortmentProblem
from rmgym.tasks.assortment.view import AssortmentScene, AssortmentView
from rmgym.tasks.common.game import SellingGame
from rmgym.tasks.common.kernels import revenue, update_posterior
from rmgym.tasks.common.state import Packed

_ROUNDING = 1e-13


class AssortmentGame(SellingGame[AssortmentState, AssortmentView]):
    """One step is one period, whether or not anyone comes."""

    loss_kinds: tuple[str, ...] = ("sales", "lost sales")
    problem: AssortmentProblem
    view_type, scene = AssortmentView, AssortmentScene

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
        forecast, shape = problem.forecast, (size, problem.horizon)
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

    def _start(self, slots: Ints, keys: Keys) -> None:
        self._demand.draw(slots, keys, self._rankings)
        self._begin(slots)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """Of past customers the seller knows only what they bought, so they want just that."""
        step, slots = origin._state.step[0], np.zeros(1, np.int64)
        posterior = origin._state.posterior[0]
        self.problem.forecast.draw(slots, np.array([key]), self._rankings, posterior)
        self._rankings[0, :step] = NOTHING
        self._rankings[0, :step, 0] = origin._sales[:step, 0]
        self._begin(slots)

    def _begin(self, slots: Ints) -> None:
        stock, prior = self.problem.capacities, self.problem.forecast.prior
        fits = (stock >= self.problem.usage.T).all(axis=1)
        self._restart(slots, remaining=stock, fits=fits, last_sale=NOTHING, posterior=prior)
        self._hindsight.start(slots, self._rankings)
        self.hindsight[slots] = self._hindsight.worth[slots]

    def step(self, actions: Array) -> Floats:
        state, forecast, rewards = self._state, self.problem.forecast, np.zeros(self.size)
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
        state, before = self._state, self._hindsight.worth.copy()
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
        state, horizon = self._state, self.problem.horizon
        capacity = self.problem.capacities.sum()
        return DecisionTracker(
            period_axes(horizon),
            lambda: PendingDecisions(state.step / horizon),
            lambda: (capacity - state.remaining.sum(axis=1)) / (capacity or 1.0),
            lambda actions: Offers(actions & state.fits),
        )


@compiled
def _choose(
    slots: Ints, offers: Bools, rankings: Array, step: Ints, fits: Bools, choices: Ints
) -> None:
    """Each customer takes the first of her ranking that is open and fits."""
    for signed in slots:
        slot, choice = np.uint64(signed), NOTHING
        period = np.uint64(step[slot])
        for place in range(rankings.shape[2] - 1, -1, -1):  # with no early exit to mispredict
            product = rankings[slot, period, np.uint64(place)]
            column = np.uint64(max(product, 0))
            is_shown = offers[slot, column] & fits[slot, column]
            choice = product if is_shown else choice
        choices[slot] = choice


@compiled
def _learn(
    slots: Ints, offers: Bools, fits: Bools, choices: Ints, segments: Packed, posterior: Floats
) -> None:
    arrivals, weights, no_purchase = segments
    posterior, likelihoods = borrowed(posterior), np.empty(len(arrivals))
    for slot in slots:
        is_sale = choices[slot] != NOTHING
        likelihoods[:] = 0.0 if is_sale else 1.0
        for segment in range(len(weights)):
            shown = 0.0
            for product in range(weights.shape[1]):
                shown += weights[segment, product] * (offers[slot, product] & fits[slot, product])
            if shown:
                weight = weights[segment, choices[slot]] if is_sale else -shown
                share = weight / (no_purchase[segment] + shown)
                for component in range(len(arrivals)):
                    likelihoods[component] += arrivals[component, segment] * share
        update_posterior(posterior[slot], likelihoods)


@compiled
def _sell(slots: Ints, network: Packed, arrays: Packed, ledger: Packed, rewards: Floats) -> None:
    state = AssortmentState(*borrowed(arrays))
    step, remaining, choices = state.step, state.remaining, state.last_sale
    usage, most_used, fares = network
    sales, done, value = ledger
    buyers, count = np.empty(len(slots), np.uint64), np.uint64(0)
    for signed in slots:
        slot = buyers[count] = np.uint64(signed)
        sales[np.uint64(step[slot]), slot] = choices[slot]
        step[slot] += 1
        done[slot] = step[slot] == len(sales)
        count += np.uint64(choices[slot] != NOTHING)
    for slot in buyers[:count]:
        product = np.uint64(choices[slot])
        state.sold[slot, product] += 1
        rewards[slot], value[slot] = fares[product], revenue(state.sold[slot], fares)
        for resource in range(len(most_used)):
            remaining[slot, resource] -= usage[product, resource]
            if remaining[slot, resource] < most_used[resource] and usage[product, resource]:
                for other in range(len(fares)):
                    state.fits[slot, other] &= usage[other, resource] <= remaining[slot, resource]
