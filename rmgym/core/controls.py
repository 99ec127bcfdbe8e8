"""The protocol for reading a policy's decisions back as a table of controls.

A control is a number that sums up a selling rule: a protection level (refuse a product when this
many seats or fewer are left), a booking limit (the most bookings to hold), or a price. An agent
only returns actions, so its controls are inferred by showing it made-up states.

A series is one control that is followed over time, such as the protection level of product 0. A
level is one value of the quantity that is varied, such as 2 seats left; it is not the protection
level itself. A question is the made-up state for one series at one level.

For example, take 3 seats, a cheap product 0 and a dear product 1. At each time there are two series
of four levels, so eight questions:

    question             0  1  2  3    4  5  6  7
    series (product)     0  0  0  0    1  1  1  1
    level (seats left)   0  1  2  3    0  1  2  3
    answer (units sold)  0  0  0  1    0  1  1  1

The protection level is 2 for product 0, and 0 for product 1. Had the answers for product 0 been 0 1
0 1, no protection level would explain them, and that series would be "irregular" at that time.

Each family of environments subclasses `Questions`. `rmgym.evaluation.asking` puts the questions to
an agent, and collects the controls in a `ControlTable`.
"""

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rmgym.core.actions import checked_actions
from rmgym.core.agent import Agent, NotExactError, View, certain_actions
from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.inputs.errors import NotApplicableError

#: The reason given for refusing an agent that acts at random.
LUCK = "its decisions rest on random draws, so no table gives them"
#: Amounts this close are the same, as a network's arithmetic is in single precision.
SLIGHT = 1e-6


class ControlTable(NamedTuple):
    """A policy's controls, with one row for each time and series.

    An infinite limit or price is stored as None.
    """

    #: The name of the column that holds the control, such as "protection_level".
    control: str
    #: The names of the columns that identify a series, such as ["product"].
    keys: list[str]
    #: Every column by name. The first column is the time.
    columns: dict[str, list[Any]]


class Questions(ABC):
    """The made-up states that an agent is asked about at each time.

    An instance is tied to one Game. A question sets the time, the level and any request. It copies
    the rest of its state from the current state of that Game's first env.
    """

    #: The name of the control that the answers reveal, such as "protection_level".
    control: ClassVar[str]
    #: Every time in the episode at which the questions can be asked.
    times: Array
    #: Whether the questions at these times cover every state that an episode can reach.
    is_complete: bool

    def __init__(self, keys: dict[str, Ints], levels: list[Floats]) -> None:
        """Number the questions, one series after another.

        `keys` identifies each series, as in {"product": [0, 1]}. `levels` holds one array for each
        series, with the levels to ask about.
        """
        self.keys = keys
        self._levels = levels
        #: Both arrays have one entry for each question: the index of its series, and its level.
        self.series = np.arange(len(levels)).repeat(list(map(len, levels)))
        self.level = np.concatenate(levels)

    @abstractmethod
    def now(self) -> Array:
        """Return the time of each env's waiting decision."""

    @abstractmethod
    def view(self, time: float, asked: Ints, keeps_level: bool = False) -> Any:
        """Return a View with one made-up state for each question index in `asked`.

        With `keeps_level`, the question's level is not applied: the quantity that would be varied,
        such as the seats left, keeps its value.
        """

    @abstractmethod
    def answers(self, view: Any, actions: Array) -> Floats:
        """Return the result of the action in each row of `view`: the units sold, or the price."""

    @abstractmethod
    def answers_by(self, view: Any, controls: Floats) -> Floats:
        """Return the answers that a seller who follows `controls` would give in `view`.

        `controls` has shape [row of the view, series].
        """

    @abstractmethod
    def _control(self, levels: Floats, answers: Floats) -> tuple[Floats, Bools]:
        """Infer one series' control from its `answers`, which have shape [time, level].

        Return the control at each time, and whether it reproduces every answer at that time.
        """

    def controls(self, answers: Floats) -> tuple[Floats, Bools]:
        """Return every series' control, and whether that control reproduces all its answers.

        `answers` has shape [time, question]. Both results have shape [time, series].
        """
        # Cut the columns wherever the series changes, which gives one array for each series.
        parts = np.split(answers, np.flatnonzero(np.diff(self.series)) + 1, axis=1)
        controls, is_regular = zip(*map(self._control, self._levels, parts), strict=True)
        return np.transpose(controls), np.transpose(is_regular)


def would_do(agent: Agent, view: View) -> Array:
    """Return the agent's actions in made-up states, without changing the agent's memory.

    If the agent has a memory, `view` must have as many rows as the batch that the agent is playing.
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
        # Listing the problem in deepcopy's memo makes the copy share it.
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
