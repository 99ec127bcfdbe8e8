"""Noticing an agent that reads an environment's state, while episodes are played elsewhere.

A planner that calls `env.branch`, or a function that asks `env.action_masks`, would otherwise get
the state in which that environment was left.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rmgym.inputs.errors import InputError


class StaleReadError(InputError):
    """The agent can be judged only in the environment that it reads."""

    #: The agent's label, where it was playing in a batch.
    label: str | None = None


_IS_DECIDING = ContextVar("is_deciding", default=False)


@contextmanager
def agent_deciding() -> Iterator[None]:
    token = _IS_DECIDING.set(True)
    try:
        yield
    finally:
        _IS_DECIDING.reset(token)


class GuardedState:
    """An environment whose state an agent may read only if it is being played, or is its own."""

    is_readable = False
    _is_agents_own = False

    def note_reset(self) -> None:
        self._is_agents_own = _IS_DECIDING.get()

    def note_read(self) -> None:
        if _IS_DECIDING.get() and not (self.is_readable or self._is_agents_own):
            raise StaleReadError(
                "reads the state of an environment that is not the one being played; give"
                " evaluate that environment as the scenario"
            )

    def __getstate__(self) -> object:
        if _IS_DECIDING.get() and not self._is_agents_own:
            raise InputError(
                "copies its environment, and a copy knows the real future; to look ahead, use"
                " env.unwrapped.branch"
            )
        return vars(self)
