"""What exact evaluation needs of an agent, in every family.

Exact evaluation carries the distribution of the state forward, and asks the agent about each state.
So the agent must have no memory, and must always answer alike.
"""

import numpy as np

from rmgym.core.actions import checked_actions
from rmgym.core.agent import Agent, View
from rmgym.core.arrays import Array

# A user's function may hide a random generator. To detect one, the function is asked about the same
# states again, until at least this many decisions have been compared.
_DECISIONS_COMPARED = 1000


class NotExactError(Exception):
    """The scenario or the agent does not allow exact evaluation. The message says why."""


class Budget:
    """How far exact evaluation may go. Unless it is thorough, it stays within about a second."""

    def __init__(self, thorough: bool) -> None:
        self.thorough = thorough
        # The work that remains, counted in states visited.
        self._left = 30_000_000 if thorough else 1_000_000

    def spend(self, states: int, rounds_left: int = 1) -> None:
        """Charge for one round of `states`. Refuse if `rounds_left` such rounds would not fit."""
        cost = states + 500  # a round costs as much as some hundreds of states
        if cost * rounds_left > self._left:
            raise NotExactError("it has too many states")
        self._left -= cost


def require_no_memory(agent: Agent, thorough: bool) -> None:
    """Raise NotExactError if the agent has a memory.

    An agent whose memory is "unknown" is refused too, unless `thorough` is set.
    """
    if agent.depends_on == "history" or (agent.depends_on == "unknown" and not thorough):
        raise NotExactError("its decisions may depend on more than the present state")


def certain_actions(agent: Agent, view: View) -> Array:
    """Return the agent's actions in made-up states, or raise NotExactError if they may vary."""

    def ask() -> Array:
        agent.start(np.ones(len(view), bool))
        return checked_actions(agent.act(view), agent.problem.action_space, len(view))

    actions = ask()
    # -(-a // b) is a / b rounded up.
    repeats = -(-_DECISIONS_COMPARED // len(view)) if agent.depends_on == "unknown" else 0
    if view.was_drawn_from or any((ask() != actions).any() for _ in range(repeats)):
        raise NotExactError("it does not always act alike in the same state")
    require_no_memory(agent, thorough=True)  # a recurrent model shows itself only by acting
    return actions
