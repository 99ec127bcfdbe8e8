"""An agent playing a Game to its end."""

from collections.abc import Callable
from itertools import count

import numpy as np

from rmgym.core.actions import checked_actions
from rmgym.core.agent import Agent, View
from rmgym.core.arrays import Array
from rmgym.core.game import Game
from rmgym.core.reading import agent_deciding
from rmgym.core.threads import one_torch_thread


def play_out(
    game: Game,
    agent: Agent,
    update: Callable[[float], None] | None = None,
    play: Callable[[Array], object] | None = None,
) -> View:
    """Let `agent` play a Game that has just started to its end, and return the view it used.

    `play` stands in for the Game's `step`.
    """
    view, space = game.view(), game.action_space
    agent.start(np.ones(game.size, np.bool_))
    with agent_deciding(), one_torch_thread():
        for step in count():
            if game.done.all():
                break
            if update is not None and step % 64 == 0:
                update(game.progress())
            (play or game.step)(checked_actions(agent.act(view), space, game.size, game.done))
    return view
