"""The state, view and rules of OnlineAllocation.

Agents (people) arrive one at a time, and each is given a free object, or none, at once.
"""

from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np

from rmgym.core import Bools, Floats, Ints, Keys, Observations, cannot_branch, shuffled_rows
from rmgym.jit import as_tuple, compiled, no_refcount
from rmgym.tasks.allocation.preferences.sources import NONE, Markets
from rmgym.tasks.allocation.problem import OnlineProblem
from rmgym.tasks.allocation.rules import AllocationGame, listed
from rmgym.tasks.common import Shown, StateView


class OnlineState(NamedTuple):
    """The present of a batch. `AllocationGame.state_type` explains the first five fields."""

    step: Ints
    score: Floats
    matching: Annotated[Ints, "agents"]
    waiting: Annotated[Bools, "agents"]
    free: Annotated[Bools, "objects"]
    #: The arriving agent's ranking and utilities.
    ranking: Annotated[Ints, "ranks"]
    utilities: Annotated[Floats, "objects"]
    #: The sum of the earlier arrivals' utilities.
    earlier: Annotated[Floats, "objects"]


class OnlineView(StateView[OnlineProblem, OnlineState]):
    """What a policy sees: the free objects and the present arrival, but no later one."""

    free = Shown[Bools]()
    #: The arriving agent's objects, best first, padded with -1.
    ranking = Shown[Ints]()
    #: What each object is worth to the arriving agent.
    utilities = Shown[Floats]()

    def observation(self) -> Observations:
        return _encode(as_tuple(self._state), self._problem.agents, self._problem.top_utility)


class OnlineGame(AllocationGame):
    """One step serves one arrival. To give an object that is no longer free is to give none."""

    loss_kinds = ("giving", "withholding")
    state_type = OnlineState
    problem: OnlineProblem
    state: OnlineState

    @cached_property
    def _arrivals(self) -> Ints:
        """Each env's order of arrival. It holds the future, so it is kept out of the state."""
        return np.zeros_like(self.state.matching)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        preferences = self._preferences
        forecast = self.problem.forecast
        is_shuffled = preferences.given is not None and forecast is None and self.orders is None
        if forecast is not preferences and not is_shuffled:
            raise cannot_branch(
                "that takes uniform or mallows preferences, or fixed ones with neither arrivals"
                " nor a forecast"
            )
        # Keep the agents who have arrived, the present one included, and draw the rest afresh.
        env_indices = np.arange(1)
        keys = np.array([key])
        arrived = origin._arrivals[0, : origin.state.step[0] + 1]
        rankings = preferences.draw(keys)
        rankings[0, arrived] = origin.markets.rankings[0, arrived]
        self._start(env_indices, keys, rankings)
        shuffled = self._arrivals[0]
        self._arrivals[0] = np.concatenate([arrived, shuffled[~np.isin(shuffled, arrived)]])
        self._show_arrival(env_indices)

    def _open(self, env_indices: Ints, keys: Keys) -> None:
        if self.orders is None:
            used = self._preferences.worth.scores.size  # the draws that the rankings took
            self._arrivals[env_indices] = shuffled_rows(keys, self.problem.agents, used)
        else:
            self._arrivals[env_indices] = self.orders[env_indices % len(self.orders)]
        self.mask[env_indices] = True
        self._show_arrival(env_indices)

    def _play(self, env_indices: Ints, actions: Ints) -> None:
        _give(
            env_indices,
            actions,
            self._arrivals,
            as_tuple(self.state),
            self.markets.scores,
            self.mask,
            self.done,
        )
        self._show_arrival(env_indices)

    def _show_arrival(self, env_indices: Ints) -> None:
        _show_arrival(
            env_indices, self._arrivals, as_tuple(self.state), as_tuple(self.markets), self.scale
        )

    def _count_losses(self, env_indices: Ints, rewards: Floats) -> None:
        if self.pays_regret:
            served = self._arrivals[env_indices, self.state.step[env_indices] - 1]
            was_withheld = self.state.matching[env_indices, served] == NONE
            # Charge the regret to column 0 if an object was given, and to column 1 if none was.
            self.losses[env_indices, was_withheld * 1] -= rewards[env_indices]

    def view(self) -> OnlineView:
        return OnlineView(self.problem, self.state, self)

    def _utilities(self, env_index: int) -> Floats:
        """Return the utilities to show, with NaN for the agents who have not yet arrived."""
        utilities = super()._utilities(env_index)
        utilities[self._arrivals[env_index, self.state.step[env_index] + 1 :]] = np.nan
        return utilities

    def _question(self, env_index: int) -> str:
        if self.done[env_index]:
            return ""
        agent = self._arrivals[env_index, self.state.step[env_index]]
        ranking = self.state.ranking[env_index]
        wanted = ranking[(ranking != NONE) & self.state.free[env_index, ranking]]
        return f"agent {agent} wants, of what is free: {listed(wanted)}"


@compiled
def _give(
    env_indices: Ints,
    actions: Ints,
    arrivals: Ints,
    state: OnlineState,
    scores: Floats,
    mask: Bools,
    done: Bools,
) -> None:
    """Give each env's arriving agent the object that its action names, and send the agent off."""
    steps, score, matching, waiting, free, _, utilities, earlier = no_refcount(state)
    objects = free.shape[1]
    for env_index in env_indices:
        agent = arrivals[env_index, steps[env_index]]
        item = actions[env_index]
        if item < objects and free[env_index, item]:
            matching[env_index, agent] = item
            free[env_index, item] = mask[env_index, item] = False
            score[env_index] += scores[env_index % len(scores), agent, item]
        for other in range(objects):
            earlier[env_index, other] += utilities[env_index, other]
        waiting[env_index, agent] = False
        steps[env_index] += 1
        done[env_index] = steps[env_index] == arrivals.shape[1]


@compiled
def _show_arrival(
    env_indices: Ints, arrivals: Ints, state: OnlineState, markets: Markets, scale: float
) -> None:
    """Copy the arriving agent's preferences into the state. After the last agent, blank them."""
    rankings, _, scores = no_refcount(markets)
    steps, _, _, _, _, ranking, utilities, _ = no_refcount(state)
    for env_index in env_indices:
        if steps[env_index] == arrivals.shape[1]:
            ranking[env_index] = NONE
            utilities[env_index] = 0.0
            continue
        market = env_index % len(rankings)
        agent = arrivals[env_index, steps[env_index]]
        for rank in range(ranking.shape[1]):
            ranking[env_index, rank] = rankings[market, agent, rank]
        for item in range(utilities.shape[1]):
            utilities[env_index, item] = scores[market, agent, item] / scale


@compiled
def _encode(state: OnlineState, agents: int, top_utility: float) -> Observations:
    """Return the observations of `OnlineProblem.layout`."""
    steps, _, _, _, free, _, utilities, earlier = no_refcount(state)
    objects = free.shape[1]
    observations = np.empty((len(steps), 1 + 3 * objects), np.float32)
    for env_index, step in enumerate(steps):
        row = observations[env_index]
        row[0] = 1 - step / agents
        for item in range(objects):
            row[1 + item] = utilities[env_index, item] * free[env_index, item] / top_utility
            row[1 + objects + item] = free[env_index, item]
            row[1 + 2 * objects + item] = earlier[env_index, item] / (max(step, 1) * top_utility)
    return observations
