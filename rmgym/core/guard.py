"""A guard against agents that read or copy an environment in a way that would falsify a result.

A planner that calls `env.branch` while its episodes are played elsewhere would get the state in
which `env` was left. One that copies its environment would see the real future.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rmgym.inputs.errors import InputError

_IS_DECIDING = ContextVar("is_deciding", default=False)


@contextmanager
def agent_deciding() -> Iterator[None]:
    """Turn the guard on, while an agent that is being judged chooses its actions."""
    token = _IS_DECIDING.set(True)
    try:
        yield
    finally:
        _IS_DECIDING.reset(token)


class GuardedState:
    """An environment whose state an agent may read only if it is being played, or is its own."""

    #: Whether the agent is playing in this environment.
    is_readable = False
    _is_agents_own = False

    def note_reset(self) -> None:
        """Note who reset it. An agent that resets an environment has a simulator of its own."""
        self._is_agents_own = _IS_DECIDING.get()

    def note_read(self) -> None:
        """Refuse an agent that asks about an environment which it is not playing."""
        if _IS_DECIDING.get() and not (self.is_readable or self._is_agents_own):
            raise InputError(
                "reads the state of an environment that is not the one being played. A function"
                " or a model may read a single environment that is evaluate's scenario"
            )

    def __getstate__(self) -> object:
        if _IS_DECIDING.get() and not self._is_agents_own:
            raise InputError(
                "copies its environment, and a copy knows the real future; to look ahead, use"
                " env.unwrapped.branch"
            )
        return vars(self)
