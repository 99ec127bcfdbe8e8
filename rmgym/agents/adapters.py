"""Agents that decide from observations: a user's function, or a model with `predict`.

In this module a "block" is a group of exactly `BLOCK` rows of a batch, passed to a model at once.
"""

import inspect
import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rmgym.core import (
    Agent,
    Array,
    Bools,
    InputError,
    Problem,
    Space,
    View,
    action_shape,
    as_array,
    checked_actions,
    choice_count,
    required_space,
    rows_of,
)
from rmgym.envs.stack import Stack, is_from_sb3

# A network's output can change in the last bit with the shape of its input. So a model always gets
# this many rows, and episode k always takes row k % BLOCK, whatever the batch size.
BLOCK = 128


class Inputs(NamedTuple):
    """What a function or a model is given to decide for a batch of episodes."""

    observations: Any
    #: Returns the action masks, which are fetched only for an agent that takes them.
    masks: Callable[[], Bools | None]
    #: Where an episode has just begun.
    starts: Bools
    #: Where an episode is still under way.
    playing: Bools


class ObservationAgent(Agent):
    """An agent that sees only observations, and so can also play through a user's wrappers.

    `act` plays rmgym's own batches, and `decide` plays in a user's environment.
    """

    #: Whether it was trained by `rmgym.train`, which uses no wrappers.
    plays_unwrapped = False
    #: The user's environment that it plays in, if it does not play in rmgym's own batches.
    stack: Stack | None = None
    batch_limit = BLOCK

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.depends_on = "unknown"
        #: The problem with the observation that it takes, which need not be the scenario's.
        self.observed = problem
        #: A recurrent model's state for each block of rows, by the block's first row.
        self._states: dict[int, Any] = {}
        self._first_row: int | None = None

    @abstractmethod
    def predict(self, inputs: Inputs, state: Any) -> tuple[Any, Any]:
        """Return a batch of actions or a list of them, and the recurrent state if there is one."""

    def decide(self, inputs: Inputs) -> Any:
        """Return the actions for what a user's environment shows."""
        state = None if inputs.starts.all() else self._states.get(0)
        actions, self._states[0] = self.predict(inputs, state)
        return actions

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._states.clear()
            self._first_row = None

    def act(self, view: View) -> Array:
        """Return the actions for a batch of any size, which is cut or padded into blocks."""
        observations = view.observation_in(self.observed)
        actions = np.zeros((len(view), *action_shape(self._space)))
        if self._first_row is None:
            # Start the first block at or before row 0, so that episode k lands in row k % BLOCK.
            self._first_row = -(int(view.episode[0]) % BLOCK)
        for first in range(self._first_row, len(view), BLOCK) if len(view) > BLOCK else [0]:
            rows = np.arange(first, first + BLOCK)
            if len(view) <= BLOCK:  # one call serves them all
                rows = np.roll(rows, -self._first_row)
            padded = rows.clip(0, len(view) - 1)
            real = (rows == padded) & ~view.done[padded]
            if real.any():
                padded[~real] = rows[real][0]  # the model is only shown states that can occur
                actions[rows[real]] = self._act_on_block(view, observations, padded, real, first)
        # If the agent chooses reject or accept (0 or 1) but the Game takes an amount, map those
        # choices to none or all (-1 or 1).
        return 2 * actions - 1 if view.mask is None and choice_count(self._space) else actions

    @cached_property
    def _space(self) -> Space:
        return self.observed.action_space

    def _act_on_block(
        self, view: View, observations: Array, rows: Array, real: Bools, first: int
    ) -> Array:
        """Return the actions for the `real` ones among `rows`. The others are padding."""

        def masks() -> Bools | None:
            return None if view.mask is None else view.mask[rows]

        inputs = Inputs(rows_of(observations, rows), masks, view.step[rows] == 0, real)
        actions, state = self.predict(inputs, self._states.get(first))
        if state is not None:
            self._states[first] = state
            self.depends_on = "history"
        if isinstance(actions, list) and len(actions) == len(rows):
            chosen = (actions[row] for row in np.flatnonzero(real))
            return np.concatenate([checked_actions(each, self._space, 1) for each in chosen])
        return checked_actions(actions, self._space, len(rows))[real]


def may_remember(agent: Agent) -> bool:
    """Return whether the agent is a user's function, module or model that may have a memory."""
    return isinstance(agent, ObservationAgent) and agent.depends_on == "unknown"


def best_allowed(scores: Array, masks: Bools | None) -> Array:
    """Return the action with the highest score in each row, among those that its mask allows."""
    if np.isnan(scores).any():
        raise InputError("a score is NaN")
    if masks is not None:
        scores = np.where(masks, np.nan_to_num(scores), -np.inf)
    return np.asarray(scores.argmax(axis=1))


class FunctionAgent(ObservationAgent):
    """Calls a function on one observation at a time, or on a batch if it takes nothing else."""

    batch_limit = 1

    def __init__(
        self, problem: Problem, function: Callable[[Any], Any], action_space: Space
    ) -> None:
        """Take the function, and the space of its actions, which a wrapper may have changed."""
        super().__init__(problem)
        self._function = function
        self._action_size = math.prod(action_space.shape or ())
        #: Unknown until its first answer.
        self._takes_batch: bool | None = None

    def act(self, view: View) -> Any:
        if self._takes_batch is False and len(view) == 1 and self.observed is self.problem:
            return self._call(rows_of(view.observation_in(self.observed), 0))  # the usual case
        return super().act(view)

    def predict(self, inputs: Inputs, state: Any) -> tuple[Any, Any]:
        observations = inputs.observations
        first, *others = np.flatnonzero(inputs.playing).tolist()
        if self._takes_batch is None:
            answer = self._first_answer(observations, first)
        elif not self._takes_batch:
            answer = self._call(rows_of(observations, first))
        if self._takes_batch:
            self.batch_limit = BLOCK
            return self._call(observations), None
        actions = [answer] * len(inputs.playing)
        for row in others:
            actions[row] = self._call(rows_of(observations, row))
        return actions, None

    def _call(self, observations: Any) -> Any:
        answer = self._function(observations)
        if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:
            answer = answer[0]  # as from SB3's predict
        return answer.detach() if hasattr(answer, "detach") else answer

    def _first_answer(self, observations: Any, row: int) -> Any:
        """Return its answer for one observation, and find out whether it takes a batch instead."""
        try:
            answer = self._call(rows_of(observations, row))
        except Exception as error:
            if isinstance(error, InputError) or not self._answers_batches(observations, row):
                raise
            self._takes_batch = True
            return None
        is_too_long = _count(answer) > self._action_size
        self._takes_batch = is_too_long and self._answers_batches(observations, row)
        return answer

    def _answers_batches(self, observations: Any, row: int) -> bool:
        """Return whether the function gives one action for each row of a small batch."""
        with suppress(Exception):
            return all(
                _count(self._call(rows_of(observations, [row] * n))) == n * self._action_size
                for n in (2, 3)
            )
        return False


def _count(actions: Any) -> int:
    """Return how many numbers an answer holds, or 0 if it is no array."""
    with suppress(TypeError, ValueError):
        return int(as_array(actions).size)
    return 0


class ModelAgent(ObservationAgent):
    """Calls a model's `predict`, with the masks and the recurrent state if it takes them."""

    is_learner = True
    #: How many of the first columns it takes, if it was trained without the optional blocks.
    width: int | None = None
    #: SB3's VecNormalize, if the model is attached to one that is not among the wrappers.
    normaliser: Any = None

    def __init__(self, problem: Problem, model: Any) -> None:
        super().__init__(problem)
        self.knows = getattr(model, "knows", "unstated")
        if is_from_sb3(model.predict):
            self.knows = problem.observation_knows
            self.depends_on = "observation"
            model = getattr(model, "policy", model)  # the policy alone can be sent to a worker
        self.policy = model
        trained_on = getattr(model, "observation_space", None)
        if problem.optional_blocks and (space := required_space(problem)) == trained_on:
            self.width = space.shape[0]
        self._keywords = _keywords_of_predict(model)

    def predict(self, inputs: Inputs, state: Any) -> tuple[Any, Any]:
        observations = inputs.observations
        if self.width is not None:
            observations = observations[:, : self.width]
        if self.normaliser is not None:
            observations = self.normaliser.normalize_obs(observations)
        extras = {"deterministic": True, "state": state, "episode_start": inputs.starts}
        if "action_masks" in self._keywords:
            extras["action_masks"] = inputs.masks()
        taken = {key: value for key, value in extras.items() if key in self._keywords}
        answer = self.policy.predict(observations, **taken)
        return answer if isinstance(answer, tuple) else (answer, None)


def _keywords_of_predict(model: Any) -> set[str]:
    """Return the arguments of `predict`. With **kwargs, they include SB3's own."""
    parameters = inspect.signature(model.predict).parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        for base in filter(is_from_sb3, type(model).__mro__):
            if "predict" in vars(base):
                return {*parameters, *inspect.signature(vars(base)["predict"]).parameters}
    return set(parameters)
