"""`fcfs` and `random`: two policies that ignore demand, and that any other policy should beat."""

from typing import Any

import numpy as np
from gymnasium import spaces

from baselines import needs
from rmgym.core import Agent, Array, Floats, Problem, View
from rmgym.tasks.log import LogProblem
from rmgym.tasks.overbooking import OverbookingProblem
from rmgym.tasks.protection import ProtectionProblem


class FirstComeFirstServed(Agent):
    """Sell whatever is asked for while it fits."""

    knows = "nothing"
    depends_on = "observation"
    reads_clock = False

    def __init__(self, problem: Problem) -> None:
        is_other_booking = isinstance(problem, ProtectionProblem | LogProblem | OverbookingProblem)
        super().__init__(problem if is_other_booking else needs.booking(problem))

    def act(self, view: Any) -> Array:
        if view.mask is None:  # the action is an amount to sell, so sell without limit
            return np.asarray(self.problem.sell(view, np.full(len(view), np.inf)))
        return np.asarray(view.fits)


class Random(Agent):
    """Choose evenly among the actions that can be carried out."""

    knows = "nothing"
    depends_on = "observation"
    reads_clock = False

    def act(self, view: View) -> Array:
        mask = view.mask
        space = self.problem.action_space
        if isinstance(space, spaces.MultiBinary):
            return np.column_stack([view.random(flag) < 0.5 for flag in range(space.shape[0])])
        if mask is None:
            # A continuous action lies between -1 and 1.
            return 2 * view.random() - 1
        # Draw a rank among the allowed actions, and return the index of the action with that rank.
        # With the mask [1, 0, 1], rank 0 is action 0 and rank 1 is action 2.
        allowed_so_far = mask.cumsum(axis=1)
        rank = np.floor(view.random() * allowed_so_far[:, -1])
        return np.asarray((allowed_so_far <= rank[:, None]).sum(axis=1))

    def accept_chance(self, view: View) -> Floats | None:
        """Return the probability of action 1 (accept), or None if the action is not discrete."""
        return None if view.mask is None else view.mask[:, 1] / view.mask.sum(axis=1)
