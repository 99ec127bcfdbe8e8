"""What the two allocation games share: their markets, hindsight, rewards and rendering.

An "agent" is a person who wants one object, and a market is all the agents' rankings of the
objects. Welfare is the sum of the utilities that the agents receive. Hindsight is the most welfare
that any matching achieves without making a tenant (an initial owner) worse off. `online.py` and
`trading.py` have the rest of each game.

Utilities are stored as scores, where utility = score / scale. Each reward is the change in a
running total of scores:

    reward = (total after the step - total before the step) / scale

For the value reward, the total is the score of the matches made so far. It starts at 0, so the
rewards sum to the welfare.

For the regret reward, the total is the best final score that is still reachable, given those
matches. It starts at hindsight and ends at the actual score, so the rewards sum to welfare minus
hindsight. For example, if a choice lowers the reachable welfare from 5 to 4.5, its reward is -0.5.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from rmgym.core import (
    ACCENT,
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
    new_figure,
    pixels,
)
from rmgym.jit import as_tuple, compiled
from rmgym.system import money, shortened
from rmgym.tasks.allocation.hindsight import Hindsight, matching_outcomes
from rmgym.tasks.allocation.preferences.sources import NONE, Preferences, put_markets
from rmgym.tasks.allocation.problem import AllocationProblem
from rmgym.tasks.common import allocate, restart

_MAX_LISTED = 8


class AllocationGame(Game, Tracked, Branching):
    """A batch of markets in which agents leave one after another, with an object or with none.

    Args:
        reward: With None, hindsight is not solved, and stays 0.
        orders: Each env's order of the agents, in place of a random one.
    """

    problem: AllocationProblem
    mask: Bools
    #: The NamedTuple of the game's state. Its fields include `step`; `score`, the welfare so far
    #: times `scale`; `matching`, each agent's object or NONE; and the flags `waiting` and `free`.
    state_type: type[Any]

    def __init__(
        self,
        problem: AllocationProblem,
        preferences: Preferences,
        num_envs: int,
        reward: Reward | None,
        orders: Ints | None = None,
    ) -> None:
        super().__init__(problem, num_envs, reward)
        self.markets = preferences.markets(num_envs)
        self.state = allocate(
            self.state_type,
            num_envs,
            agents=problem.agents,
            objects=problem.objects,
            ranks=preferences.length,
        )
        #: A utility is a score divided by this.
        self.scale = preferences.worth.scale
        self.orders = orders
        self._preferences = preferences
        # Each env's running total at its last reward, in scores. See the module's docstring.
        self._previous_total = np.zeros(num_envs)
        # The solver that tracks the best assignment still reachable in each env.
        self._plans = None
        if reward is not None:
            are_fixed = preferences.given is not None
            self._plans = Hindsight(self.markets, problem.tenant_of, self.state, are_fixed)

    def _shared(self) -> tuple[object, ...]:
        weights = self._plans and self._plans.weights
        return self._preferences, *self.markets, self.orders, weights

    def _start(self, env_indices: Ints, keys: Keys, rankings: Ints | None = None) -> None:
        """Start episodes on the fixed market if there is one, or on `rankings`, or on new draws."""
        preferences = self._preferences
        if preferences.given is None:
            rankings = preferences.draw(keys) if rankings is None else rankings
            put_markets(env_indices, rankings, preferences.worth.scores, as_tuple(self.markets))
        tenant_of = self.problem.tenant_of
        restart(self.state, env_indices, matching=NONE, waiting=True, free=True, owners=tenant_of)
        for array in (self.done, self.value, self.losses, self._previous_total):
            array[env_indices] = 0
        if self._plans is not None:
            self._plans.start(env_indices)
            best = self._plans.best_total(env_indices)
            self.hindsight[env_indices] = best / self.scale
            # `pays_regret` is a bool: the total starts at `best` for regret, and at 0 for value.
            self._previous_total[env_indices] = best * self.pays_regret
        self._open(env_indices, keys)

    def step(self, actions: Array) -> Floats:
        (playing,) = (~self.done).nonzero()
        self._play(playing, actions)
        best = self._plans.best_total(playing) if self.pays_regret and self._plans else None
        rewards = _pay(
            playing, self.state.score, best, self._previous_total, self.scale, self.value
        )
        self._count_losses(playing, rewards)
        return rewards

    @abstractmethod
    def _open(self, env_indices: Ints, keys: Keys) -> None:
        """Bring new markets to their first decision."""

    @abstractmethod
    def _play(self, env_indices: Ints, actions: Ints) -> None:
        """Carry out the actions of these envs, and bring each to its next decision or its end."""

    @abstractmethod
    def _count_losses(self, env_indices: Ints, rewards: Floats) -> None:
        """Update `losses`, which splits each env's regret by the causes named in `loss_kinds`."""

    def progress(self) -> float:
        return float(1 - self.state.waiting.mean())

    def outcomes(self) -> dict[str, Array]:
        return matching_outcomes(
            self.markets, self.state.matching, self.problem.tenant_of, self._preferences
        )

    def tracker(self) -> DecisionTracker:
        agents = self.problem.agents
        waiting = self.state.waiting
        axes = PlotAxes("agents who have left", (0, agents), bins=min(agents, 25))
        return DecisionTracker(axes, lambda: PendingDecisions(1 - waiting.sum(axis=1) / agents))

    def text(self, env_index: int) -> str:
        utilities = self._utilities(env_index)
        lines = [self._headline(env_index)]
        for agent, item in enumerate(self.state.matching[env_index]):
            if item != NONE:
                lines.append(
                    f"agent {agent} got object {item}, worth {money(utilities[agent, item], 3)}"
                )
            elif not self.state.waiting[env_index, agent]:
                lines.append(f"agent {agent} got nothing")
            elif len(owned := np.flatnonzero(self._owners(env_index) == agent)):
                lines.append(f"agent {agent} owns {listed(owned)}")
        return "\n".join([*lines, self._question(env_index)]).rstrip() + "\n"

    def image(self, env_index: int) -> Array:
        utilities = self._utilities(env_index)
        matching = self.state.matching[env_index]
        owners = self._owners(env_index)
        figure = new_figure()
        axes = figure.subplots()
        shades = axes.imshow(utilities, "Blues", vmin=0, aspect="auto", interpolation="none")
        figure.colorbar(shades, label="utility")
        style: Any = {"color": ACCENT, "markersize": min(10, 200 / max(utilities.shape) + 1)}
        served = np.flatnonzero(matching != NONE)
        axes.plot(matching[served], served, "o", label="given", **style)
        if len(owned := np.flatnonzero(owners != NONE)):
            axes.plot(owned, owners[owned], "s", fillstyle="none", label="owned", **style)
        axes.set(xlabel="object", ylabel="agent")
        axes.set_title(f"{self._headline(env_index)}\n{self._question(env_index)}", fontsize=10)
        axes.locator_params(integer=True)
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
        return pixels(figure)

    def _headline(self, env_index: int) -> str:
        waiting = self.state.waiting[env_index]
        welfare = self.state.score[env_index] / self.scale
        return f"{waiting.sum():,} of {len(waiting):,} waiting, welfare {money(welfare, 3)}"

    def _utilities(self, env_index: int) -> Floats:
        """Return the utilities to show, as [agent, object]."""
        scores = self.markets.scores
        return np.asarray(scores[env_index % len(scores)] / self.scale)

    def _owners(self, env_index: int) -> Ints:
        """Return each object's present owner, or NONE."""
        return self.problem.tenant_of

    @abstractmethod
    def _question(self, env_index: int) -> str:
        """Return, in words, what must be decided now; after the end, an empty string."""


@compiled
def _pay(
    env_indices: Ints,
    score: Floats,
    best: Floats | None,
    previous: Floats,
    scale: float,
    value: Floats,
) -> Floats:
    """Return the rewards: the change in `best`, if that is given, or else in the score."""
    rewards = np.zeros(len(score))
    for row, env_index in enumerate(env_indices):
        value[env_index] = score[env_index] / scale
        total = score[env_index] if best is None else best[row]
        rewards[env_index] = (total - previous[env_index]) / scale
        previous[env_index] = total
    return rewards


def listed(numbers: Array) -> str:
    """Return the first few of these numbers as text."""
    return shortened(list(map(str, numbers)), _MAX_LISTED, " ") or "nothing"
