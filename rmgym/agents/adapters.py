"""Agents made of things that act on observations: functions, models and torch modules."""

import copy
import inspect
import math
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium import spaces

from rmgym.core import InputError, Problem, View, as_array, required_space, rows_of
from rmgym.wrapping import Inputs, ObservationAgent, is_from_sb3


class FunctionAgent(ObservationAgent):
    """Calls a function on one observation at a time, or on a batch if it takes nothing else."""

    def __init__(
        self, problem: Problem, function: Callable[[Any], Any], action_space: spaces.Space[Any]
    ) -> None:
        """`action_space` is that of the outermost wrapper, if there is one."""
        super().__init__(problem)
        self._function = function
        self._width = math.prod(action_space.shape or ())
        self._takes_batch: bool | None = None
        self.batch_limit = 1

    def act(self, view: View) -> Any:
        if self._takes_batch is False and len(view) == 1:  # most of a plain loop's time
            return self._call(rows_of(view.observation_in(self.observed), 0))
        return super().act(view)

    def predict(self, inputs: Inputs, state: Any) -> tuple[Any, Any]:
        observations = inputs.observations
        rows = np.flatnonzero(inputs.playing).tolist()
        if self._takes_batch:
            self.batch_limit = ObservationAgent.batch_limit
            return self._call(observations), None
        first = self._first_answer(observations, rows[0])
        if self._takes_batch:
            return self.predict(inputs, state)
        actions = [first] * len(inputs.playing)
        for row in rows[1:]:
            actions[row] = self._call(rows_of(observations, row))
        return actions, None

    def _call(self, observations: Any) -> Any:
        answer = self._function(observations)
        if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:
            answer = answer[0]  # as from SB3's predict
        return answer.detach() if hasattr(answer, "detach") else answer

    def _first_answer(self, observations: Any, row: int) -> Any:
        """Ask about one observation. The first time, find out whether it wanted a batch."""
        if self._takes_batch is not None:
            return self._call(rows_of(observations, row))
        try:
            answer = self._call(rows_of(observations, row))
        except Exception as error:
            if isinstance(error, InputError) or not self._answers_batches(observations, row):
                raise
            self._takes_batch = True
            return None
        self._takes_batch = _count(answer) > self._width and self._answers_batches(
            observations, row
        )
        return answer

    def _answers_batches(self, observations: Any, row: int) -> bool:
        with suppress(Exception):
            counts = [_count(self._call(rows_of(observations, [row] * n))) for n in (2, 3)]
            return counts == [2 * self._width, 3 * self._width]
        return False


def _count(actions: Any) -> int:
    with suppress(TypeError, ValueError):
        return int(as_array(actions).size)
    return 0


class ModelAgent(ObservationAgent):
    """Calls `predict` with whatever the model takes of masks and recurrent state."""

    is_learner = True

    def __init__(self, problem: Problem, model: Any) -> None:
        super().__init__(problem)
        self.knows = getattr(model, "knows", "unstated")
        if has_sb3_predict(model):
            self.knows = problem.observation_knows
            self.depends_on = "observation"
            model = getattr(model, "policy", model)  # the policy alone can be sent to a worker
        self.policy = model
        #: How many of the first columns it takes, if it was trained without the optional blocks.
        self.width: int | None = None
        if problem.optional_blocks and (space := required_space(problem)) == getattr(
            model, "observation_space", None
        ):
            self.width = space.shape[0]
        self._takes = _arguments_of_predict(model)
        #: SB3's VecNormalize, if the model has one that is not among the wrappers.
        self.normaliser: Any = None

    def take(self, space: spaces.Box) -> None:
        """Let a policy that shares its weights over rows take another number of them."""
        self.policy = copy.copy(self.policy)
        self.policy.observation_space = space

    def predict(self, inputs: Inputs, state: Any) -> tuple[Any, Any]:
        observations = inputs.observations
        if self.width is not None:
            observations = observations[:, : self.width]
        if self.normaliser is not None:
            observations = self.normaliser.normalize_obs(observations)
        extras = {"deterministic": True, "state": state, "episode_start": inputs.starts}
        if "action_masks" in self._takes:
            extras["action_masks"] = inputs.masks()
        taken = {key: value for key, value in extras.items() if key in self._takes}
        answer = self.policy.predict(observations, **taken)
        return answer if isinstance(answer, tuple) else (answer, None)


def has_sb3_predict(model: Any) -> bool:
    return is_from_sb3(model.predict)


def _arguments_of_predict(model: Any) -> set[str]:
    """A subclass that passes its keywords on takes those of the `predict` that it overrides."""
    parameters = inspect.signature(model.predict).parameters
    names = set(parameters)
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        for base in filter(is_from_sb3, type(model).__mro__):
            if "predict" in vars(base):
                return names | set(inspect.signature(vars(base)["predict"]).parameters)
    return names


def is_torch_module(thing: object) -> bool:
    torch = sys.modules.get("torch")  # if it is not loaded, nothing can be one of its modules
    return torch is not None and isinstance(thing, torch.nn.Module)
