"""Choosing the episodes that a borrowed environment plays, and noting what is done in them."""

from typing import Any

import numpy as np

from rmgym.core import Array, Floats, Ints
from rmgym.wrapping.stack import is_sb3_form


class RestartedError(Exception):
    """Something outside started an episode again before its end."""


class Recorder:
    """Takes the place of one of rmgym's environments' `reset`, and of its Game's `step`.

    It sits under all the wrappers, so it does not rest on what they pass on.
    """

    def __init__(self, core: Any, seed: int) -> None:
        self.game = core.game
        self._core = core
        self._seed = seed
        self._step = core.game.step
        self._start_next = core.game.start_next
        self._start = core.game.start
        core.reset = self._reset
        self.game.step = self._record
        self.game.start = lambda env_indices: self._start(self._unless_playing(env_indices))
        self.game.start_next = lambda env_indices: self._start_next(
            self._unless_playing(env_indices)
        )
        #: While this is set, a reset starts these episodes, whatever it is asked for.
        self.wanted: list[int] | None = None
        self.was_reset = False
        self._forget()

    def _forget(self) -> None:
        size = self.game.size
        #: The actions of each step since the episodes began, and how many each episode took.
        self.actions: list[Array] = []
        self.lengths = np.zeros(size, np.int64)
        self.playing = np.zeros(size, np.bool_)
        self.value = np.zeros(size)

    def _reset(self, **given: Any) -> Any:
        core = self._core
        reset = type(self._core).reset
        if self.wanted is None:
            return reset(core, **given)
        self._forget()
        seeds = [self._seed] * self.game.size
        options = {"episode": self.wanted}
        if is_sb3_form(core):
            core._seeds = seeds
            core.set_options(options)
            opening = reset(core)
        else:
            opening = reset(core, seed=seeds, options=options)
        self.playing[:] = True
        self.was_reset = True
        return opening

    def _unless_playing(self, env_indices: Ints) -> Ints:
        if self.playing[env_indices].any():
            raise RestartedError
        return env_indices

    def _record(self, actions: Array) -> Floats:
        rewards: Floats = self._step(actions)
        self.actions.append(actions.copy())
        self.lengths += self.playing
        np.copyto(self.value, self.game.value, where=self.playing)
        self.playing &= ~self.game.done
        return rewards
