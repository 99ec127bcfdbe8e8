"""What the two allocation games share: their markets, hindsight and rewards."""

from abc import abstractmethod

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    Branching,
    DecisionTracker,
    Floats,
    Game,
    Ints,
    Keys,
    PendingDecisions,
    PlotAxes,
    Reward,
    Tracked,
)
from rmgym.jit import as_tuple
from rmgym.tasks.allocation import render
from rmgym.tasks.allocation.hindsight import Hindsight
from rmgym.tasks.allocation.markets import Progress, new_markets, put_markets
from rmgym.tasks.allocation.preferences.sources import NONE, Preferences
from rmgym.tasks.allocation.problem import AllocationProblem
from rmgym.tasks.allocation.verdicts import verdicts
from rmgym.tasks.common import allocate, restart


class AllocationGame(Game, Tracked, Branching):
    """`orders` fixes each env's random order of the agents. With no `reward`, hindsight is 0."""

    problem: AllocationProblem
    mask: Bools

    def __init__(
        self,
        problem: AllocationProblem,
        preferences: Preferences,
        size: int,
        reward: Reward | None,
        orders: Ints | None = None,
    ) -> None:
        super().__init__(problem, size, reward)
        self.markets = new_markets(preferences, size)
        self.state = allocate(Progress, size, agents=problem.agents, objects=problem.objects)
        self._preferences = preferences
        self._scale = preferences.worth.scale
        self._orders = orders
        # The total that rewards have accounted for: the score so far, or the best still possible.
        self._paid = np.zeros(size)
        self._plans = None
        if reward is not None:
            are_fixed = preferences.given is not None
            self._plans = Hindsight(self.markets, problem.tenant_of, size, are_fixed)
        self._set_up()

    def _shared(self) -> tuple[object, ...]:
        weights = self._plans and self._plans.weights
        return self._preferences, *self.markets, self._orders, weights

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        preferences = self._preferences
        self._begin(
            env_indices, keys, preferences.draw(keys) if preferences.given is None else None
        )

    def _begin(self, env_indices: Ints, keys: Keys, rankings: Ints | None) -> None:
        """Start on these rankings, which count only where they are not the same in all episodes."""
        if rankings is not None and self._preferences.given is None:
            put_markets(
                env_indices, rankings, self._preferences.worth.scores, as_tuple(self.markets)
            )
        restart(self.state, env_indices, matching=NONE, waiting=True, free=True)
        self.done[env_indices] = self.value[env_indices] = self.losses[env_indices] = self._paid[
            env_indices
        ] = 0
        if self._plans is not None:
            self._plans.open(env_indices)
            best = self._plans.best_total(env_indices, self.state)
            self.hindsight[env_indices] = best / self._scale
            self._paid[env_indices] = best * self.pays_regret
        self._open(env_indices, keys)

    def step(self, actions: Array) -> Floats:
        playing = np.flatnonzero(~self.done)
        self._play(playing, actions)
        totals = self.state.score[playing]
        self.value[playing] = totals / self._scale
        if self.pays_regret and self._plans is not None:
            totals = self._plans.best_total(playing, self.state)
        rewards = np.zeros(self.size)
        rewards[playing] = (totals - self._paid[playing]) / self._scale
        self._paid[playing] = totals
        self._count_losses(playing, rewards)
        return rewards

    def progress(self) -> float:
        return float(1 - self.state.waiting.mean())

    def outcomes(self) -> dict[str, Array]:
        tenant_of = self.problem.tenant_of
        return verdicts(self.markets, self.state.matching, tenant_of, self._preferences)

    def tracker(self) -> DecisionTracker:
        agents = self.problem.agents
        waiting = self.state.waiting
        frame = PlotAxes("agents who have left", (0, agents), bins=min(agents, 25))
        return DecisionTracker(frame, lambda: PendingDecisions(1 - waiting.sum(axis=1) / agents))

    def text(self, env_index: int) -> str:
        return render.text(self._snapshot(env_index))

    def image(self, env_index: int) -> Array:
        return render.image(self._snapshot(env_index))

    def _utilities(self, env_index: int) -> Floats:
        return np.asarray(self.markets.scores[env_index % len(self.markets.scores)] / self._scale)

    @abstractmethod
    def _set_up(self) -> None:
        """Make the arrays that only this game has."""

    @abstractmethod
    def _open(self, env_indices: Ints, keys: Keys) -> None:
        """Bring new markets to their first decision."""

    @abstractmethod
    def _play(self, env_indices: Ints, actions: Ints) -> None:
        """Carry out the actions of these envs, and bring each to its next decision or its end."""

    @abstractmethod
    def _count_losses(self, env_indices: Ints, rewards: Floats) -> None: ...

    @abstractmethod
    def _snapshot(self, env_index: int) -> render.Snapshot: ...
