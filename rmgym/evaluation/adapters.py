"""Agents made of things that act on observations: functions, and models with SB3's `predict`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from rmgym.core.actions import checked_actions
from rmgym.core.agent import Agent, Problem, View
from rmgym.core.arrays import Array, Bools, Observations
from rmgym.core.errors import NotApplicableError

# A network's arithmetic changes in the last bit with the shape of its input. So a model always
# gets this many rows, and an episode always the same one of them, whatever the batch.
_BLOCK = 128


class FunctionAgent(Agent):
    """Calls a function on one observation at a time."""

    depends_on = "unknown"

    def __init__(self, problem: Problem, function: Callable[[Observations], Any]) -> None:
        super().__init__(problem)
        self._function = function
        self._space = problem.action_space

    def act(self, view: View) -> Array:
        observations, actions = view.observation(), np.zeros(len(view))
        for row in np.flatnonzero(~view.done):
            actions[row] = checked_actions(self._function(observations[row]), self._space, 1)[0]
        return actions


class ModelAgent(Agent):
    """Calls `predict` with whatever the model takes of masks, recurrent state and normalisation."""

    is_learner = True

    def __init__(self, problem: Problem, model: Any) -> None:
        super().__init__(problem)
        _refuse_other_spaces(model, problem)
        self._space = problem.action_space
        self._normaliser = None
        self.knows, self.depends_on = getattr(model, "knows", "unstated"), "unknown"
        if type(model).predict.__module__.startswith(("stable_baselines3", "sb3_contrib")):
            self.knows, self.depends_on = problem.observation_knows, "observation"
            if hasattr(model, "policy"):  # the policy alone can be sent to a worker
                self._normaliser, model = model.get_vec_normalize_env(), model.policy
        self._model = model
        self._takes = set(inspect.signature(model.predict).parameters)
        self._memory: dict[int, Any] = {}
        self._first_row: int | None = None

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._memory.clear()
            self._first_row = None

    def act(self, view: View) -> Array:
        observations, actions = view.observation(), np.zeros(len(view))
        if self._normaliser is not None:
            observations = self._normaliser.normalize_obs(observations)
        if self._first_row is None:
            self._first_row = -(int(view.episode[0]) % _BLOCK)
        done = view.done
        for first in range(self._first_row, len(view), _BLOCK):
            rows = np.arange(first, first + _BLOCK)
            padded = rows.clip(0, len(view) - 1)
            real = (rows == padded) & ~done[padded]
            if real.any():
                padded[~real] = rows[real][0]  # the model is only shown states that can occur
                actions[rows[real]] = self._predict(view, observations, padded, first)[real]
        return actions

    def _predict(self, view: View, observations: Observations, rows: Array, block: int) -> Array:
        extras = {
            "deterministic": True,
            "state": self._memory.get(block),
            "episode_start": view.step[rows] == 0,
            "action_masks": None if view.mask is None else view.mask[rows],
        }
        taken = {key: value for key, value in extras.items() if key in self._takes}
        answer = self._model.predict(observations[rows], **taken)
        actions, state = answer if isinstance(answer, tuple) else (answer, None)
        if state is not None:
            self._memory[block], self.depends_on = state, "history"
        return checked_actions(actions, self._space, len(rows))


def _refuse_other_spaces(model: Any, problem: Problem) -> None:
    observations = getattr(model, "observation_space", problem.observation_space)
    actions = getattr(model, "action_space", problem.action_space)
    if observations.shape != problem.observation_space.shape:
        raise NotApplicableError(
            f"was trained for other spaces: its observations have shape {observations.shape},"
            f" and this scenario's have {problem.observation_space.shape}"
        )
    if actions != problem.action_space:
        raise NotApplicableError(
            f"was trained for other spaces: its actions are {actions},"
            f" and this scenario's are {problem.action_space}"
        )
