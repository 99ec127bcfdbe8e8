"""`rmgym.policy`: any agent as a function of the observation, for a plain Gymnasium loop."""

from typing import Any

import gymnasium as gym
import numpy as np

from rmgym.agents.adapters import Inputs, ObservationAgent
from rmgym.agents.agent_set import agent_label, build_agent
from rmgym.agents.objects import covers_actions
from rmgym.agents.wrapped import passes_actions_on
from rmgym.core import Game, InputError, as_array, checked_actions, each_part
from rmgym.envs.stack import Stack, batch_of_one
from rmgym.reports import limits_text
from rmgym.system import keeping_process_state


class Policy:
    """Gives an agent's action for the present state of one environment, single or vector."""

    def __init__(self, agent: Any, env: Any) -> None:
        stack = Stack(env)
        if stack.vec_envs:
            raise InputError(f"expected an rmgym environment or its native vector form, not {env}")
        self._stack = stack
        self._env = stack.unwrapped[0]
        self.agent_spec = agent
        self.agent = build_agent(agent, self._env.game.problem, stack)
        self._space = self._env.game.action_space
        plays_in = self.agent.stack if isinstance(self.agent, ObservationAgent) else None
        if plays_in not in (None, stack):
            raise InputError(
                f"it is attached to an environment with {', '.join(plays_in.altering)}, which is"
                " not here; make the policy for an environment in those wrappers"
            )
        #: Whether the agent sees what the wrappers show. If not, it reads the Game.
        self._is_wrapped = bool(plays_in and stack.altering)
        if not (
            self._is_wrapped
            or stack.keeps_rules
            or (covers_actions(stack.action_space, self._space) and passes_actions_on(stack))
        ):
            raise InputError(
                f"the {' or '.join(stack.altering)} wrapper changes actions, and this agent gives"
                " those of the bare environment; make the policy for env.unwrapped, and step that"
            )
        self._last_keys: Any = None
        # The Game's position and the observation at the previous call, both as bytes.
        self._last_call = b"", b""

    def __repr__(self) -> str:
        label = agent_label(self.agent_spec)
        limits = self.agent.limits()
        return f"policy({label!r})" if limits is None else limits_text(label, limits)

    def __call__(self, observation: object = None) -> Any:
        """Return the action for the present state, which `observation` should show."""
        self._env.note_read()
        game: Game = self._env.game
        stack = self._stack
        self._require_own(observation, game)
        view = game.view()
        # A changed key means that a new episode has begun since the previous call.
        fresh = (view.step == 0) | (game.agent_keys != self._last_keys)
        self._last_keys = game.agent_keys.copy()
        if self._is_wrapped and isinstance(self.agent, ObservationAgent):
            if observation is None:
                raise InputError(f"pass the observation, since {stack.altering[0]} may change it")
            observations = batch_of_one(observation) if stack.is_single else observation
            inputs = Inputs(observations, stack.action_masks, fresh, np.ones_like(fresh))
            return stack.as_step_argument(self.agent.decide(inputs))
        if fresh.any():
            self.agent.start(fresh)
        actions = checked_actions(self.agent.act(view), self._space, game.size, game.done)
        if isinstance(self._space, gym.spaces.Box):
            actions = actions[:, None]
        elif isinstance(self._space, gym.spaces.MultiBinary):
            actions = actions.astype(np.int8)
        return actions[0] if stack.is_single else np.array(actions)

    def _require_own(self, observation: object, game: Game) -> None:
        """Refuse an observation that comes from another environment than this policy's."""
        if game.episodes[0] < 0:
            why = "that has not been reset"
        elif observation is None:
            return
        elif not self._stack.altering:
            if _as_bytes(observation) == _as_bytes(game.observe()):
                return
            why = "and this observation is not its present one"
        else:
            # What a wrapper makes cannot be checked, but it cannot change while the Game is still.
            moment = _as_bytes((game.agent_keys, game.view().step, game.done))
            last_moment, last_shown = self._last_call
            self._last_call = moment, _as_bytes(observation)
            if moment != last_moment or self._last_call[1] == last_shown:
                return
            why = "that has not moved since the observation before this one"
        raise InputError(
            f"policy({agent_label(self.agent_spec)!r}) was made for one environment, {why}. Make"
            " a policy for each environment, and give evaluate the agent itself"
        )


def _as_bytes(observation: object) -> bytes:
    """Return the numbers of an observation, whatever its shape and its type of array."""
    parts: list[bytes] = []
    each_part(lambda part: parts.append(as_array(part).astype(np.float32).tobytes()), observation)
    return b"".join(parts)


@keeping_process_state()
def policy(agent: Any, env: Any) -> Policy:
    """Return a function that gives `agent`'s action for the present state of `env`.

    It makes the same decisions as the agent does in `evaluate`. It serves this environment alone,
    and raises InputError if it is shown another's observations.

    Args:
        agent: One agent, in any form that `evaluate` takes.
        env: An rmgym environment, or its native vector form, with any wrappers.
    """
    return Policy(agent, env)
