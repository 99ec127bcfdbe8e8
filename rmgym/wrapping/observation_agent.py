"""An agent that can play both bare, in batches, and through a user's wrappers."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from rmgym.core import (
    Agent,
    Array,
    Bools,
    Problem,
    View,
    action_shape,
    checked_actions,
    choice_count,
    rows_of,
)
from rmgym.wrapping.playing import Inputs
from rmgym.wrapping.stack import Stack

# A network's arithmetic changes in the last bit with the shape of its input. So a model always
# gets this many rows, and an episode always the same one of them, whatever the batch.
_BLOCK = 128


class ObservationAgent(Agent):
    """Decides from observations alone, so it can also play through an environment's wrappers."""

    #: Whether it is known to take the bare environment's observations, as a saved run does.
    takes_only_bare = False
    batch_limit = _BLOCK

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.depends_on = "unknown"
        #: The problem with the observation that it takes, which need not be the scenario's.
        self.observed = problem
        self._memory: dict[int, Any] = {}
        self._first_row: int | None = None
        #: The environment that it must play in, if any: the scenario, or the one it trained in.
        self.stack: Stack | None = None
        #: Whether its own code refers to that environment.
        self.holds_environment = False
        #: Why its figures may be wrong.
        self.warnings: list[str] = []

    @abstractmethod
    def predict(self, inputs: Inputs, state: Any) -> tuple[Any, Any]:
        """Return a batch of actions or a list of them, and the recurrent state if there is one."""

    def decide(self, inputs: Inputs) -> Any:
        """Return the actions for what the wrappers show."""
        state = None if inputs.starts.all() else self._memory.get(0)
        actions, self._memory[0] = self.predict(inputs, state)
        return actions

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._memory.clear()
            self._first_row = None

    def act(self, view: View) -> Array:
        observations = view.observation_in(self.observed)
        done = view.done
        actions = np.zeros((len(view), *action_shape(self._space)))
        if self._first_row is None:
            self._first_row = -(int(view.episode[0]) % _BLOCK)
        for first in range(self._first_row, len(view), _BLOCK) if len(view) > _BLOCK else [0]:
            rows = np.arange(first, first + _BLOCK)
            if len(view) <= _BLOCK:  # one call serves them all
                rows = np.roll(rows, -self._first_row)
            padded = rows.clip(0, len(view) - 1)
            real = (rows == padded) & ~done[padded]
            if real.any():
                padded[~real] = rows[real][0]  # the model is only shown states that can occur
                actions[rows[real]] = self._act_on(view, observations, padded, real, first)
        # One that knows only whole requests takes all or none of a divisible one.
        return 2 * actions - 1 if view.mask is None and choice_count(self._space) else actions

    @cached_property
    def _space(self) -> spaces.Space[Any]:
        return self.observed.action_space

    def _act_on(self, view: View, observations: Array, rows: Array, real: Bools, key: int) -> Array:
        def masks() -> Bools | None:
            return None if view.mask is None else view.mask[rows]

        inputs = Inputs(rows_of(observations, rows), masks, view.step[rows] == 0, real)
        actions, state = self.predict(inputs, self._memory.get(key))
        if state is not None:
            self._memory[key] = state
            self.depends_on = "history"
        if isinstance(actions, list) and len(actions) == len(rows):
            chosen = (actions[row] for row in np.flatnonzero(real))
            return np.concatenate([checked_actions(each, self._space, 1) for each in chosen])
        return checked_actions(actions, self._space, len(rows))[real]
