"""Finding out by trial what wrappers do."""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces

from rmgym.core import InputError
from rmgym.wrapping import forms
from rmgym.wrapping.borrowing import borrowed_stack
from rmgym.wrapping.playing import Changes, Inputs, play_through
from rmgym.wrapping.stack import Stack

_EPISODES = 10
_ACTIONS = 12


def changes_in_random_play(stack: Stack) -> Changes:
    """Return what the wrappers do in a few episodes; refuse them if those cannot be judged."""
    space = _seeded(stack.action_space)
    rng = np.random.default_rng(0)

    def decide(inputs: Inputs) -> list[Any]:
        masks = inputs.masks() if isinstance(space, spaces.Discrete) else None
        if masks is None:
            return [space.sample() for _ in inputs.playing]
        return list((masks * rng.uniform(1, 2, masks.shape)).argmax(axis=1))

    return play_through(stack, stack.task, decide, 0, _EPISODES).changes


class _ArrivedError(Exception):
    """Carries an action out from under the wrappers before any of them sees a step's result."""


def passes_actions_on(stack: Stack) -> bool:
    """Do actions reach the bare environment as they were sent? No step is completed to find out."""
    space = _seeded(stack.task.problem.action_space)

    def intercept(actions: Any) -> None:
        raise _ArrivedError(actions)

    with borrowed_stack(stack, stack.task) as no_refcount:
        (core,) = no_refcount.cores
        core.reset()
        core.game.step = intercept
        for _ in range(_ACTIONS):
            sent = [space.sample() for _ in range(stack.size)]
            try:
                forms.step(no_refcount, sent)
            except _ArrivedError as arrival:
                if not np.allclose(np.ravel(sent), np.ravel(arrival.args[0]), atol=1e-6):
                    return False
            except InputError:  # what arrived was no action
                return False
    return True


def _seeded(space: spaces.Space[Any]) -> spaces.Space[Any]:
    own = copy.deepcopy(space)
    own.seed(0)
    return own
