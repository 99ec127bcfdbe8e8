"""The rules of the protection game, for a batch."""

from collections.abc import Callable
from typing import Self

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys
from rmgym.core.capabilities import Branching, Tracked, cannot_branch
from rmgym.core.game import Game, Reward
from rmgym.core.tracking import DecisionTracker, PendingDecisions, PlotAxes, fare_classes
from rmgym.jit import compiled
from rmgym.tasks.booking.state import revenue
from rmgym.tasks.protection import render
from rmgym.tasks.protection.hindsight import plan_sales, set_hindsight
from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.view import ProtectionView
from rmgym.tasks.totals.distributions import MixedTotals, Samples


class ProtectionGame(Game, Tracked, Branching):
    """One step is one stage: the agent protects an amount, and demand buys from the rest."""

    loss_kinds = ("accepting", "rejecting")
    problem: ProtectionProblem

    def __init__(
        self, problem: ProtectionProblem, draw: Callable[[Keys], Floats], size: int, reward: Reward
    ) -> None:
        super().__init__(problem, size, reward)
        self._draw = draw
        self._fares = problem.fares.copy()
        self._highest_first = np.argsort(-self._fares, kind="stable")
        self._stage = np.zeros(size, np.int64)
        self._remaining = np.zeros((size, 1))
        self._demand = np.zeros((size, len(self._fares)))
        self._sold = np.zeros_like(self._demand)
        self._sold_out = np.zeros(self._demand.shape, np.bool_)

    def _shared(self) -> tuple[object, ...]:
        return self._draw, self._demand

    def _start(self, slots: Ints, keys: Keys) -> None:
        self._begin(slots, self._draw(keys))

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        forecast, keys, stage = self.problem.forecast, np.array([key]), origin._stage[0]
        if isinstance(forecast, Samples) and not forecast.is_independent:
            # A stage that sold all it was offered shows only that its demand was at least that.
            rows, sold = forecast.rows, origin._sold[0]
            agrees = np.where(origin._sold_out[0], rows >= sold, rows == sold)[:, :stage].all(
                axis=1
            )
            if not agrees.any():
                raise cannot_branch("no row of the forecast agrees with the sales so far")
            demand = Samples(rows[agrees]).draw(keys)
        else:
            if isinstance(forecast, MixedTotals):
                forecast = forecast.given(origin._sold[0, :stage], origin._sold_out[0, :stage])
            demand = forecast.draw(keys)
            demand[0, :stage] = origin._demand[0, :stage]
        self._begin(np.zeros(1, np.int64), demand)

    def _begin(self, slots: Ints, demand: Floats) -> None:
        capacity = float(self.problem.capacity)
        self._demand[slots], self._remaining[slots], self.done[slots] = demand, capacity, False
        for counter in (self._stage, self._sold, self._sold_out, self.value, self.losses):
            counter[slots] = 0
        set_hindsight(
            slots, capacity, self._demand, self._fares, self._highest_first, self.hindsight
        )

    def step(self, actions: Array) -> Floats:
        earned, given_up = _sell(
            (actions + 1) / 2 * self.problem.capacity,
            self._demand,
            self._fares,
            self._highest_first,
            self._stage,
            self._remaining,
            self._sold,
            self._sold_out,
            self.done,
            self.value,
            self.losses,
        )
        return 0.0 - given_up if self.pays_regret else earned

    def view(self) -> ProtectionView:
        state = self._stage, self._remaining, self._sold, self._sold_out
        return ProtectionView(self.problem, *state, self.episodes, self.agent_keys, self.done)

    def tracker(self) -> DecisionTracker:
        stages, whole = len(self._fares), self.problem.capacity or 1.0
        title, names, class_of = fare_classes(self._fares)
        planned = np.empty_like(self._demand)
        for demand, plan in zip(self._demand, planned, strict=True):
            plan_sales(0, float(self.problem.capacity), demand, self._highest_first, plan)

        def pending() -> PendingDecisions:
            stage = self._stage % stages
            return PendingDecisions(
                stage / stages, class_of[stage], planned[np.arange(self.size), stage] / whole
            )

        frame = PlotAxes("stages sold", (0, stages), title, names, bins=stages)
        return DecisionTracker(frame, pending, lambda: self._sold.sum(axis=1) / whole)

    def text(self, slot: int) -> str:
        return render.text(self.problem, self.view(), slot)

    def image(self, slot: int) -> Array:
        return render.image(self.problem, self.view(), slot)


def scripted_game(problem: ProtectionProblem, demands: Floats) -> ProtectionGame:
    """Return a game with a slot for each row of demand. All its slots must start together."""
    return ProtectionGame(problem, lambda keys: demands, len(demands), "value")


@compiled
def _sell(
    protected: Floats,
    demand: Floats,
    fares: Floats,
    highest_first: Ints,
    stages: Ints,
    remaining: Floats,
    sold: Floats,
    sold_out: Bools,
    done: Bools,
    value: Floats,
    losses: Floats,
) -> tuple[Floats, Floats]:
    """Play one stage, and return what it earned and what it gave up."""
    earned, given_up = np.zeros(len(done)), np.zeros(len(done))
    before, after = np.empty(len(fares)), np.empty(len(fares))
    for slot in range(len(done)):
        if done[slot]:
            continue
        stage, left = stages[slot], remaining[slot, 0]
        offered = max(left - protected[slot], 0.0)
        sale, sold_out[slot, stage] = (
            min(demand[slot, stage], offered),
            demand[slot, stage] >= offered,
        )
        sold[slot, stage], remaining[slot, 0] = sale, left - sale
        stages[slot], done[slot] = stage + 1, stage + 1 == len(fares)
        earned[slot] = sale * fares[stage]
        value[slot] += earned[slot]

        plan_sales(stage, left, demand[slot], highest_first, before)
        plan_sales(stage + 1, left - sale, demand[slot], highest_first, after)
        after[stage] = sale
        given_up[slot] = max(revenue(before, fares) - revenue(after, fares), 0.0)
        losses[slot, 0 if sale > before[stage] else 1] += given_up[slot]
    return earned, given_up
