"""Driving any agent from a plain Gymnasium loop."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from rmgym.agents.agent_set import agent_label, build_agent
from rmgym.agents.fitting import logged_warnings
from rmgym.core import Array, Bools, Game, InputError, as_array, checked_actions
from rmgym.reports.control_tables import limits_text
from rmgym.system import keeping_process_state
from rmgym.wrapping import Inputs, ObservationAgent, Stack, forms, is_environment
from rmgym.wrapping.forms import batch_of_one, fingerprint
from rmgym.wrapping.training_inputs import covers_actions, looks_raw
from rmgym.wrapping.trials import passes_actions_on


class Policy:
    """Gives an agent's action for the present state of one environment, single or vector."""

    def __init__(self, agent: Any, env: Any) -> None:
        stack = Stack(env) if is_environment(env) else None
        if stack is None or stack.holders:
            raise InputError(f"expected an rmgym environment or its native vector form, not {env}")
        self._stack = stack
        self._core = stack.cores[0]
        self._wrappers = stack.altering
        problem = self._core.game.problem
        self._action_space = problem.action_space
        self._observation_space = problem.observation_space
        self.agent_spec = agent
        self.agent = build_agent(agent, problem, stack, is_fixed=True)
        logged_warnings(agent_label(agent), self.agent)
        #: The agent, if it acts on whatever observation it is given.
        self._observer = (
            self.agent
            if isinstance(self.agent, ObservationAgent) and not self.agent.takes_only_bare
            else None
        )
        # A baseline answers in the bare environment's actions, so they must get there unchanged.
        self._must_try_actions = self._observer is None and not stack.keeps_actions
        if self._must_try_actions and not covers_actions(stack.action_space, self._action_space):
            raise self._other_actions()
        self._last_keys: Any = None
        self._last_call: tuple[bytes, int] = b"", 0

    def __repr__(self) -> str:
        label = agent_label(self.agent_spec)
        limits = self.agent.limits()
        return f"policy({label!r})" if limits is None else limits_text(label, limits)

    def __call__(self, observation: object = None) -> Any:
        """Return the action for the present state, which `observation` should show."""
        self._core.note_read()
        game: Game = self._core.game
        if game.episodes[0] < 0:
            raise self._not_ours("that has not been reset")
        if self._must_try_actions and not passes_actions_on(self._stack):
            raise self._other_actions()
        self._must_try_actions = False
        is_bare = observation is None or self._is_bare(observation, game)
        view = game.view()
        fresh = (view.step == 0) | (game.agent_keys != self._last_keys)
        self._last_keys = game.agent_keys.copy()
        if self._observer is not None and (self._wrappers or not is_bare):
            return self._decide(self._observer, observation, fresh)
        if fresh.any():
            self.agent.start(fresh)
        actions = checked_actions(self.agent.act(view), self._action_space, game.size, game.done)
        if isinstance(self._action_space, gym.spaces.Box):
            actions = actions[:, None]
        elif isinstance(self._action_space, gym.spaces.MultiBinary):
            actions = actions.astype(np.int8)
        return actions[0] if self._stack.is_single else np.array(actions)

    def _decide(self, agent: ObservationAgent, observation: object, fresh: Bools) -> Any:
        stack = self._stack
        if observation is None:
            raise InputError(f"pass the observation, since {self._wrappers[0]} may have changed it")
        observations = batch_of_one(observation) if stack.is_single else observation
        masks = partial(forms.action_masks, stack)
        actions = agent.decide(Inputs(observations, masks, fresh, np.ones_like(fresh)))
        return actions[0] if stack.is_single else forms.as_batch(stack, actions)

    def _is_bare(self, observation: object, game: Game) -> bool:
        """Return whether it is the game's own observation; refuse one that is of another game.

        What a wrapper has made of an observation cannot be checked. But it cannot change while the
        game stands still.
        """
        shown = _as_numbers(observation)
        if np.array_equal(shown.ravel(), _as_numbers(game.observe()).ravel()):
            self._last_call = self._moment(game), 0
            return True
        if not self._wrappers and looks_raw(shown, self._observation_space):
            raise self._not_ours("and this observation is not its present one")
        call = self._moment(game), fingerprint(batch_of_one(observation), 0)
        if call[0] == self._last_call[0] and call != self._last_call:
            raise self._not_ours("that has not moved since the observation before this one")
        self._last_call = call
        return False

    def _moment(self, game: Game) -> bytes:
        return game.agent_keys.tobytes() + game.view().step.tobytes() + game.done.tobytes()

    def _other_actions(self) -> InputError:
        return InputError(
            f"the {' or '.join(self._wrappers)} wrapper changes actions, and this agent gives those"
            " of the bare environment; make the policy for env.unwrapped, and step that"
        )

    def _not_ours(self, why: str) -> InputError:
        return InputError(
            f"policy({agent_label(self.agent_spec)!r}) was made for one environment, {why}. Make"
            " a policy for each environment, and give evaluate the agent itself"
        )


def _as_numbers(observation: object) -> Array:
    try:
        if isinstance(observation, Mapping):
            return np.concatenate([_as_numbers(part).ravel() for part in observation.values()])
        return as_array(observation).astype(np.float32)
    except (TypeError, ValueError):
        return np.zeros(0)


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
