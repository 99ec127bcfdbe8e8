"""The vector environments that the built-in algorithms train in: bare, or in a user's wrappers."""

from collections import deque
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from rmgym.core import (
    Array,
    Bools,
    Floats,
    HasInstances,
    Observations,
    concatenated,
    random_actions,
    rows_of,
)
from rmgym.envs.shell import outcome
from rmgym.scenarios import Scenario
from rmgym.training.vec_env import SB3VecEnv

_MAX_SAMPLED_OBSERVATIONS = 100_000
_RECENT_EPISODES = 500


class TrainingEnvs(SB3VecEnv):
    """A VecEnv that skips the work that learning does not need, and staggers its episodes.

    Each env starts at another point of an episode, which it reaches by random play. Long episodes
    that all began together would show each update only one stretch of the horizon.
    """

    #: The number of steps over which the starts are spread.
    stagger = 0
    #: Whether to fill in `infos`, which only a user's class or callback may read.
    has_infos = False

    def __init__(self, scenario: Scenario, num_envs: int) -> None:
        super().__init__(scenario, num_envs)
        #: The regrets of the episodes that ended last.
        self.regrets: deque[float] = deque(maxlen=_RECENT_EPISODES)
        self.infos: list[dict[str, Any]] = [{}] * num_envs

    def advance(self, actions: Array) -> tuple[Floats, Bools]:
        """Take a step without observing. Return the rewards, and which episodes ended."""
        game = self.game
        rewards = game.step(actions)
        dones = game.done.copy()
        ended = np.flatnonzero(dones)
        if self.has_infos:
            self.infos = [{} for _ in dones]
            for env_index in ended.tolist():
                self.infos[env_index] = info = outcome(game, env_index)
                # What SB3's Monitor would add, with the episode's value as its return.
                info["episode"] = {"r": info["value"], "l": int(game.view().step[env_index])}
        if len(ended):
            self.regrets.extend((game.hindsight[ended] - game.value[ended]).tolist())
            game.start_next(ended)
        return rewards, dones

    def step_wait(self) -> VecEnvStepReturn:
        """Take a step. No episode is truncated, so learning needs no terminal observations."""
        assert self._actions is not None
        rewards, dones = self.advance(self._actions)
        return self.game.observe(), rewards.astype(np.float32), dones, self.infos

    def reset(self) -> Observations:
        super().reset()
        # On a set of instances, envs whose indices differ by `lanes` meet the same instances. They
        # restart together, so that they can share a Game.
        lanes = self.num_envs
        if isinstance(self.task, HasInstances):
            lanes = min(self.task.lanes, lanes)
        restarts = np.arange(self.num_envs) % lanes * self.stagger // lanes
        for step in range(self.stagger):
            self._step_at_random()
            self.game.start_next(np.flatnonzero(self.game.done | (restarts == step)))
        return self.game.observe()

    def play_at_random(self) -> tuple[Observations, float]:
        """Play one episode in each env. Return a sample of observations, and the mean length."""
        super().reset()
        game = self.game
        sample: list[Observations] = []
        stride = 1
        step = 0
        total_steps = 0
        while not game.done.all():
            if step % stride == 0:
                sample.append(rows_of(game.observe(), ~game.done))
            if len(sample) * game.size > _MAX_SAMPLED_OBSERVATIONS:
                sample = sample[::2]
                stride *= 2
            step += 1
            total_steps += int((~game.done).sum())
            self._step_at_random()
        return concatenated(sample), total_steps / game.size

    def last_episode(self) -> int:
        return int(self.game.episodes.max())

    def _step_at_random(self) -> None:
        space = self.action_space
        self.game.step(random_actions(space, space.np_random, self.num_envs))


class WrappedEnvs(DummyVecEnv):
    """Copies of a user's wrapped environment, with what a Learner needs of `TrainingEnvs`."""

    def __init__(self, scenario: Scenario, num_envs: int) -> None:
        super().__init__([scenario.new_env] * num_envs)
        self.regrets: deque[float] = deque(maxlen=_RECENT_EPISODES)

    def step_wait(self) -> VecEnvStepReturn:
        result = super().step_wait()
        self.regrets.extend(info["regret"] for info in result[-1] if "regret" in info)
        return result

    def play_at_random(self) -> tuple[Observations, float]:
        """Play about one episode in each env. Return the observations, and that many steps."""
        sample: list[Any] = [self.reset()]
        ended = 0
        while ended < self.num_envs:
            actions = np.array([self.action_space.sample() for _ in self.envs])
            observations, _, dones, _ = self.step(actions)
            sample.append(observations)
            ended += dones.sum()
        self.regrets.clear()
        return concatenated(sample), len(sample)

    def last_episode(self) -> int:
        return max(int(game.episodes[0]) for game in self.get_attr("game"))
