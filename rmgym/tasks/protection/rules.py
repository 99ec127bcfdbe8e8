"""The rules of the protection game for a batch of envs, with its hindsight and regret.

Capacity is sold in *stages*, each to one group of customers at one fare. Before each stage, the
agent *protects* some capacity for later stages:

    sale = min(the stage's demand, max(capacity left - protected, 0))

*Hindsight* is a seller who knows all demand in advance, and so serves the highest fares first. This
is the model of chapter 4 in Lee (2012).
"""

from collections.abc import Callable
from typing import Self

import numpy as np

from rmgym.core import (
    Array,
    DecisionTracker,
    Floats,
    Ints,
    Keys,
    PendingDecisions,
    PlotAxes,
    Reward,
    cannot_branch,
    fare_classes,
)
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.common import MixedTotals, PlainTuple, Samples, SellingGame, allocate, revenue
from rmgym.tasks.protection.problem import (
    ProtectionProblem,
    ProtectionScene,
    ProtectionState,
    ProtectionView,
)


class ProtectionGame(SellingGame[ProtectionState, ProtectionView]):
    """In each step the agent protects an amount, and one stage's demand buys from the rest.

    `draw` returns a row of demand, with a column per stage, for each episode's key.
    """

    loss_kinds = ("accepting", "rejecting")
    problem: ProtectionProblem
    view_type = ProtectionView
    scene = ProtectionScene

    def __init__(
        self,
        problem: ProtectionProblem,
        draw: Callable[[Keys], Floats],
        num_envs: int,
        reward: Reward,
    ) -> None:
        state = allocate(ProtectionState, num_envs, resources=1, stages=len(problem.fares))
        super().__init__(problem, num_envs, reward, state)
        self._draw = draw
        #: [env, stage]: the demand, and what hindsight sells of it.
        self._demand = np.zeros_like(state.sold)
        self._plans = np.zeros_like(state.sold)
        highest_first = np.argsort(-problem.fares, kind="stable")
        self._market = self._demand, problem.fares.copy(), highest_first

    def _shared(self) -> tuple[object, ...]:
        return self._draw, self._demand

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._begin(env_indices, self._draw(keys))

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """Draw the later stages' demand from the forecast, given the sales so far."""
        forecast = self.problem.forecast
        keys = np.array([key])
        stage = origin._state.step[0]
        sold = origin._state.sold[0, :stage]
        sold_out = origin._state.sold_out[0, :stage]
        if isinstance(forecast, Samples) and not forecast.is_independent:
            # A stage that sold all it was offered shows only that its demand was at least that.
            past = forecast.rows[:, :stage]
            agrees = np.where(sold_out, past >= sold, past == sold).all(axis=1)
            if not agrees.any():
                raise cannot_branch("no row of the forecast agrees with the sales so far")
            demand = Samples(forecast.rows[agrees]).draw(keys)
        else:
            if isinstance(forecast, MixedTotals):
                forecast = forecast.given(sold, sold_out)
            demand = forecast.draw(keys)
            demand[0, :stage] = origin._demand[0, :stage]
        self._begin(np.zeros(1, int), demand)

    def _begin(self, env_indices: Ints, demand: Floats) -> None:
        """Reset these envs to play this demand, and solve their hindsight."""
        capacity = float(self.problem.capacity)
        self._restart(env_indices, remaining=capacity)
        self._demand[env_indices] = demand
        _set_hindsight(env_indices, capacity, self._market, self._plans, self.hindsight)

    def step(self, actions: Array) -> Floats:
        # An action of -1 protects nothing, and 1 protects the full capacity.
        protected = (actions + 1) / 2 * self.problem.capacity
        ledger = self.done, self.value, self.losses
        earned, regret = _sell(protected, self._market, self._arrays, ledger)
        return 0.0 - regret if self.pays_regret else earned

    def tracker(self) -> DecisionTracker:
        stages = len(self.problem.fares)
        capacity = self.problem.capacity or 1.0
        title, names, class_of = fare_classes(self.problem.fares)

        def pending() -> PendingDecisions:
            stage = self._state.step % stages  # a finished env wraps to 0, to stay a valid index
            planned = self._plans[np.arange(self.size), stage]
            return PendingDecisions(stage / stages, class_of[stage], planned / capacity)

        plot_axes = PlotAxes("stages sold", (0, stages), title, names, bins=stages)
        return DecisionTracker(plot_axes, pending, lambda: self._state.sold.sum(axis=1) / capacity)


class RowsInTurn(ProtectionGame):
    """The game on test data: episode k plays row k of the samples, whatever the seed."""

    def __init__(
        self, problem: ProtectionProblem, table: Samples, num_envs: int, reward: Reward
    ) -> None:
        super().__init__(problem, table.draw, num_envs, reward)
        self._rows = table.rows

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._begin(env_indices, self._rows[self.episodes[env_indices] % len(self._rows)])


def scripted_game(problem: ProtectionProblem, demands: Floats) -> ProtectionGame:
    """Return a game with an env for each row of demand. All its envs must start together."""
    return ProtectionGame(problem, lambda keys: demands, len(demands), "value")


@compiled
def _sell(
    protected: Floats, market: PlainTuple, arrays: PlainTuple, ledger: PlainTuple
) -> tuple[Floats, Floats]:
    """Play one stage, and return each env's revenue and regret in it."""
    state = ProtectionState(*no_refcount(arrays))
    demand, fares, highest_first = market
    done, value, losses = ledger
    earned = np.zeros(len(done))
    regret = np.zeros(len(done))
    before = np.empty(len(fares))
    after = np.empty(len(fares))
    for env_index in range(len(done)):
        if done[env_index]:
            continue
        stage = state.step[env_index]
        left = state.remaining[env_index, 0]
        offered = max(left - protected[env_index], 0.0)
        sale = min(demand[env_index, stage], offered)
        state.sold_out[env_index, stage] = demand[env_index, stage] >= offered
        state.sold[env_index, stage] = sale
        state.remaining[env_index, 0] = left - sale
        state.step[env_index] = stage + 1
        done[env_index] = stage + 1 == len(fares)
        earned[env_index] = sale * fares[stage]
        value[env_index] += earned[env_index]

        # Regret is the best revenue from this stage on, less the best given this sale.
        _plan_sales(stage, left, demand[env_index], highest_first, before)
        _plan_sales(stage + 1, left - sale, demand[env_index], highest_first, after)
        after[stage] = sale
        regret[env_index] = max(revenue(before, fares) - revenue(after, fares), 0.0)
        # Column 0 is regret from selling too much, and column 1 from selling too little.
        losses[env_index, 0 if sale > before[stage] else 1] += regret[env_index]
    return earned, regret


@compiled
def _plan_sales(first: int, left: float, demand: Floats, highest_first: Ints, plan: Floats) -> None:
    """Write the best sales for the stages from `first` on: highest fare first, while units last."""
    for stage in highest_first:
        plan[stage] = min(left, demand[stage]) if stage >= first else 0.0
        left -= plan[stage]


@compiled
def _set_hindsight(
    env_indices: Ints, capacity: float, market: PlainTuple, plans: Floats, best: Floats
) -> None:
    """Write these envs' best sales into `plans`, and the revenue of those into `best`."""
    demand, fares, highest_first = market
    for env_index in env_indices:
        plan = plans[env_index]
        _plan_sales(0, capacity, demand[env_index], highest_first, plan)
        best[env_index] = revenue(plan, fares)
