"""Policies that use no knowledge at all, against which any other should gain."""

import numpy as np

from baselines import needs
from rmgym import Agent
from rmgym.core.agent import Problem, View
from rmgym.core.arrays import Array
from rmgym.tasks.booking import BookingView


class FirstComeFirstServed(Agent):
    """Accept every request that fits."""

    knows = "nothing"

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.booking(problem))

    def act(self, view: BookingView) -> Array:
        return view.fits


class Random(Agent):
    """Choose evenly among the actions that can be carried out."""

    knows = "nothing"

    def act(self, view: View) -> Array:
        mask = view.mask
        if mask is None:
            return 2 * view.random() - 1
        allowed_so_far = mask.cumsum(axis=1)
        rank = np.floor(view.random() * allowed_so_far[:, -1])
        return np.asarray((allowed_so_far <= rank[:, None]).sum(axis=1))
