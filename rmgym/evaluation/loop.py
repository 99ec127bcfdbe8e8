"""Driving any agent from a plain Gymnasium loop."""

from typing import Any

import gymnasium as gym
import numpy as np

from rmgym.core.actions import checked_actions
from rmgym.core.errors import InputError
from rmgym.core.game import Game
from rmgym.evaluation.display.limits_text import limits_text
from rmgym.evaluation.roster import agent_label, build_agent


class Policy:
    """Gives an agent's action for the present state of one environment, single or vector."""

    def __init__(self, agent: Any, env: Any) -> None:
        self._env = getattr(env, "unwrapped", None)
        game = getattr(self._env, "game", None)
        if not isinstance(game, Game):
            raise InputError(f"expected an rmgym environment or its native vector form, not {env}")
        self._game = game
        self._space = game.action_space
        self._last_keys: Any = None
        self.agent_spec = agent
        self.agent = build_agent(agent, game.problem)

    def __repr__(self) -> str:
        label, limits = agent_label(self.agent_spec), self.agent.limits()
        return f"policy({label!r})" if limits is None else limits_text(label, limits)

    def __call__(self, observation: object = None) -> Any:
        """Return the action. The agent reads the environment itself, so `observation` is unused."""
        game, view = self._game, self._game.view()
        fresh = (view.step == 0) | (game.agent_keys != self._last_keys)
        self._last_keys = game.agent_keys.copy()
        if fresh.any():
            self.agent.start(fresh)
        actions = checked_actions(self.agent.act(view), self._space, game.size, game.done)
        if isinstance(self._space, gym.spaces.Box):
            actions = actions[:, None]
        return actions[0] if isinstance(self._env, gym.Env) else np.array(actions)


def policy(agent: Any, env: Any) -> Policy:
    """Return a function that gives `agent`'s action for the present state of `env`.

    It makes the same decisions as the agent does in `evaluate`.
    """
    return Policy(agent, env)
