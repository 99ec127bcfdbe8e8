"""Noticing an agent that reads an environment's state, while episodes are played elsewhere.

A planner that calls `env.branch`, or a function that asks `env.action_masks`, would otherwise get
the state in which that environment was left.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from rmgym.inputs.errors import InputError


class StaleReadError(InputError):
    """The agent can be judged only in the environment that it reads."""

    #: The agent's label, where it was playing in a batch.
    label: str | None = None


@dataclass
class Reads:
    #: Whether the agent copied an environment, which tells it the real future.
    has_copied = False


_DECIDING: ContextVar[Reads | None] = ContextVar("deciding", default=None)


@contextmanager
def agent_deciding(reads: Reads | None = None) -> Iterator[None]:
    token = _DECIDING.set(reads or Reads())
    try:
        yield
    finally:
        _DECIDING.reset(token)


class GuardedState:
    """An environment whose state an agent may read only if it is being played, or is its own."""

    is_readable = False
    _is_agents_own = False

    def note_reset(self) -> None:
        self._is_agents_own = _DECIDING.get() is not None

    def note_read(self) -> None:
        if _DECIDING.get() is not None and not (self.is_readable or self._is_agents_own):
            raise StaleReadError(
                "reads the state of an environment that is not the one being played; give"
                " evaluate that environment as the scenario"
            )

    def __getstate__(self) -> object:
        self.note_read()
        if (reads := _DECIDING.get()) is not None and not self._is_agents_own:
            reads.has_copied = True
        return vars(self)
