"""The protocol for reading a policy's controls: its protection levels, limits or prices.

A family's `Questions` make up states, such as each number of seats left. The agent is asked what it
would do in each, and the answers become a `ControlTable`.
"""

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rmgym.core.actions import checked_actions
from rmgym.core.agent import Agent, View
from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.core.exact import NotExactError, certain_actions
from rmgym.inputs.errors import NotApplicableError

LUCK = "its decisions rest on random draws, so no table gives them"
#: Amounts this close are the same, as a network's arithmetic is in single precision.
SLIGHT = 1e-6


class ControlTable(NamedTuple):
    """A policy's controls by time, as columns. An endless limit or price is None."""

    #: The column that holds the control, and those that say what it is the control of.
    control: str
    keys: list[str]
    columns: dict[str, list[Any]]


class Questions(ABC):
    """The states that an agent is asked about at each time.

    A series is one control, such as a product's protection level. It has a question for each of its
    levels, such as each number of seats left.

    It follows one Game. All that a question leaves open is as in that Game's first env.
    """

    control: ClassVar[str]
    #: Every time at which it can be asked.
    times: Array
    #: Whether a table at these times covers every state that play can come to.
    is_complete: bool

    def __init__(self, keys: dict[str, Ints], levels: list[Floats]) -> None:
        """Take the keys that name each series, and each series' levels."""
        self.keys = keys
        self._levels = levels
        #: Each question's series, and its level.
        self.series = np.arange(len(levels)).repeat(list(map(len, levels)))
        self.level = np.concatenate(levels)

    @abstractmethod
    def now(self) -> Array:
        """Return the time of each env's waiting decision."""

    @abstractmethod
    def view(self, time: float, asked: Ints, keeps_level: bool = False) -> Any:
        """Return a made-up state for each of these questions."""

    @abstractmethod
    def answers(self, view: Any, actions: Array) -> Floats:
        """Return what the actions come to: the units sold, or the price."""

    @abstractmethod
    def answers_by(self, view: Any, controls: Floats) -> Floats:
        """Return the answers of one who plays these controls, which have a column a series."""

    @abstractmethod
    def _control(self, levels: Floats, answers: Floats) -> tuple[Floats, Bools]:
        """For one series, return its control at each time, and where that explains all answers."""

    def controls(self, answers: Floats) -> tuple[Floats, Bools]:
        """Return what `_control` does for every series, with a row for each time."""
        parts = np.split(answers, np.flatnonzero(np.diff(self.series)) + 1, axis=1)
        controls, is_regular = zip(*map(self._control, self._levels, parts), strict=True)
        return np.transpose(controls), np.transpose(is_regular)


def would_do(agent: Agent, view: View) -> Array:
    """Return the agent's actions, and leave what it remembers as it is.

    The view of an agent with a memory must have as many rows as the batch that it is playing.
    """
    if agent.depends_on != "history":
        try:
            return certain_actions(agent, view)
        except NotExactError as obstacle:
            raise NotApplicableError(LUCK if view.was_drawn_from else str(obstacle)) from None
    actions = twin_of(agent).act(view)
    if view.was_drawn_from:
        raise NotApplicableError(LUCK)
    return checked_actions(actions, agent.problem.action_space, len(view))


def twin_of(agent: Agent) -> Agent:
    """Return a copy of an agent, which can be asked without changing what the agent remembers."""
    try:
        return copy.deepcopy(agent, {id(agent.problem): agent.problem})
    except Exception as error:
        raise NotApplicableError(
            f"it may remember what it is asked, and cannot be copied ({error!r})"
        ) from error


def plain_column(values: Array) -> list[Any]:
    """Return an array as a list: of integers if all are whole, and with None for infinity."""
    values = np.ravel(values)
    if values.dtype.kind != "f":
        return list(values.tolist())
    is_whole = (values[np.isfinite(values)] % 1 == 0).all()
    return [(int(x) if is_whole else x) if np.isfinite(x) else None for x in values.tolist()]
