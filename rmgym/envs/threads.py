"""A Game whose envs are shared among threads. Compiled rules release Python's global lock."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np

from rmgym.core import Array, Floats, Game, InputError, Ints, Keys, Task, concatenated

_RESULTS = "episodes", "done", "value", "hindsight", "mask", "instances"


class ThreadedGame(Game):
    """A Game for each span of a batch's envs. Each episode is the same in any of them."""

    def __init__(self, task: Task, num_envs: int, num_threads: int) -> None:
        super().__init__(task.problem, num_envs, task.reward)
        edges = [num_envs * k // num_threads for k in range(num_threads + 1)]
        self._parts = [
            (task.game(end - first), slice(first, end)) for first, end in pairwise(edges)
        ]
        self.refusal = self._parts[0][0].refusal
        if self._parts[0][0].instances is not None:
            self.instances = np.zeros(num_envs, int)

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        for game, span in self._parts:
            game.seeds[:] = self.seeds[span]
            game.episodes[:] = self.episodes[span]
            if len(own := _within(env_indices, span)):
                game.start(own)
        self._gather()

    def advance(self, actions: Array, ended: Ints) -> tuple[Floats, Any]:
        jobs = [(game.advance, actions[x], _within(ended, x)) for game, x in self._parts]
        futures = [_pool(os.getpid()).submit(*job) for job in jobs[1:]]
        results = [jobs[0][0](*jobs[0][1:]), *(future.result() for future in futures)]
        self._gather()
        return concatenated(results)  # type: ignore[no-any-return]

    def step(self, actions: Array) -> Floats:
        return self.advance(actions, np.zeros(0, int))[0]

    def _gather(self) -> None:
        for name in _RESULTS:
            if (ours := getattr(self, name)) is not None:
                np.concatenate([getattr(game, name) for game, _ in self._parts], out=ours)

    def observe(self) -> Any:
        return concatenated([game.observe() for game, _ in self._parts])

    def view(self) -> NoReturn:
        raise InputError("this agent reads the state of the batch, which needs num_threads=1")

    def text(self, env_index: int) -> str:
        return next(
            x.text(env_index - span.start) for x, span in self._parts if env_index < span.stop
        )

    def image(self, env_index: int) -> Array:
        return next(
            x.image(env_index - span.start) for x, span in self._parts if env_index < span.stop
        )


def _within(env_indices: Ints, span: slice) -> Ints:
    """Return those of some rising indices that lie in a span, counted from its start."""
    first, end = env_indices.searchsorted((span.start, span.stop))
    return np.asarray(env_indices[first:end] - span.start)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return this process's threads, which start when they are needed. A fork inherits none."""
    return ThreadPoolExecutor(256)
