"""The work of a built-in algorithm: a Stable-Baselines3 (SB3) model with its training envs.

A *recipe* holds an algorithm's settings. To *validate* is to play the current policy on fixed
episodes that training never meets. A *blueprint* describes a customised policy as plain data.
"""

import io
import json
import zipfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback, CallbackList, ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch.distributions import Distribution

from rmgym.agents import build_agent
from rmgym.core import (
    FIRST_TRAINING_SEED,
    Array,
    Bools,
    Floats,
    Game,
    HasInstances,
    Observations,
    Origin,
    StrDict,
    checked_actions,
    concatenated,
    error_context,
    play_out,
    random_actions,
    rows_of,
)
from rmgym.envs.shell import outcome
from rmgym.runs.algorithm import VALIDATIONS
from rmgym.runs.named_code import described, remember
from rmgym.runs.network import Standardise
from rmgym.runs.policies import BLUEPRINT
from rmgym.runs.recipe import NOT_CUSTOMISED, Customisation, Recipe, redundant_inputs
from rmgym.scenarios import Scenario
from rmgym.system import seed_global_generators
from rmgym.training.models import new_model
from rmgym.training.vec_env import SB3VecEnv

# Each training seed owns this many environment seeds, so two runs share no episode.
_SEEDS_PER_RUN = 2**20
_VALIDATION_EPISODES = 16, 4000  # the least and the most
_MAX_SAMPLED_OBSERVATIONS = 100_000
_RECENT_EPISODES = 500

# Limits on the examples for imitation.
_MAX_EXAMPLES = 300_000
_MAX_EXAMPLE_NUMBERS = 50_000_000


class Learner:
    """An SB3 model that can be trained, validated, saved and resumed on one scenario."""

    def __init__(
        self, scenario: Scenario, recipe: Recipe, seed: int, custom: Customisation = NOT_CUSTOMISED
    ) -> None:
        self._recipe = recipe
        self._task = task = scenario.task
        self._callback = custom.callback
        self._origin = Origin.of(task, scenario.name, recipe.model_dump())
        self._first_seed = FIRST_TRAINING_SEED + seed * _SEEDS_PER_RUN

        problem = scenario.shown
        self._is_bare = not scenario.altering
        kind: Any = WrappedEnvs if scenario.wrapped else TrainingEnvs
        self.envs = envs = kind(scenario.with_reward(recipe.reward), recipe.envs)
        envs.has_infos = custom.model_class is not None or custom.callback is not None
        envs.seed(self._first_seed)
        envs.action_space.seed(seed)
        discount = recipe.gamma * (recipe.gae_lambda if recipe.is_on_policy else 1)
        # Clipping would hide most of the cost of losing a rare, high fare.
        self._normalizer = VecNormalize(envs, norm_obs=False, clip_reward=np.inf, gamma=discount)

        seed_global_generators(seed)  # SB3's own seeding would reach the caller's GPUs too
        self.model = model = new_model(recipe, self._normalizer, problem, custom)
        model.seed = seed
        if not (model.verbose or model.tensorboard_log):
            model.set_logger(Logger(None, []))
        if custom.callback is not None and recipe.is_on_policy:
            # EvalCallback would otherwise require a VecNormalize around its own environment too.
            model._vec_normalize_env = None
        #: For a customised policy, its blueprint as plain data, and the code that this names.
        self._blueprint = None
        self._code: StrDict = {}
        if custom.kwargs is not None:
            keys = "policy_class", "policy_kwargs", "use_sde"
            self._blueprint = described({key: getattr(model, key) for key in keys}, self._code)

        observations, self._episode_length = envs.play_at_random()
        envs.stagger = round(self._episode_length)
        for module in model.policy.modules():
            if isinstance(module, Standardise):
                module.fit(observations, redundant_inputs(problem))
        # All validations together take about this many steps. Each costs far less than in training.
        steps = recipe.steps // 4 if recipe.lean else recipe.steps
        episodes = np.clip(steps / VALIDATIONS / self._episode_length, *_VALIDATION_EPISODES)
        self.validation_episodes = int(episodes)

    def imitate(self, teacher: str) -> None:
        """Copy an agent by behaviour cloning, on the states that its own play reaches."""
        task = self._task
        width = spaces.flatdim(task.problem.observation_space)
        count = min(self._recipe.steps, _MAX_EXAMPLES, _MAX_EXAMPLE_NUMBERS // width)
        # 2**29 bytes (512 MiB) limits the memory of the teacher's batch.
        episodes = min(int(count / self._episode_length), 2**29 // task.bytes_per_episode)
        game = task.game(max(episodes, 1), "value")
        # The last of this run's seeds. The training envs count up from the first.
        game.start_all(self._first_seed + _SEEDS_PER_RUN - 1)
        examples = []

        def record_and_step(actions: Array) -> None:
            # Where there is no choice there is nothing to learn.
            rows = ~game.done if game.mask is None else ~game.done & (game.mask.sum(axis=1) > 1)
            examples.append((game.observe()[rows], actions[rows]))
            game.step(actions)

        with error_context("imitate"):
            play_out(game, build_agent(teacher, task.problem), play=record_and_step)
        observations, actions = (
            torch.as_tensor(np.concatenate(each)) for each in zip(*examples, strict=True)
        )
        policy: Any = self.model.policy
        optimiser = torch.optim.Adam(policy.parameters(), 3e-3)
        epochs = 8 if len(actions) else 0
        for _ in range(epochs):
            for batch in torch.split(torch.randperm(len(actions)), 512):
                distribution = policy.get_distribution(observations[batch])
                if isinstance(game.action_space, spaces.Box):
                    loss = ((distribution.mode()[:, 0] - actions[batch]) ** 2).mean()
                else:
                    loss = -distribution.log_prob(actions[batch].float()).mean()
                optimiser.zero_grad()
                loss.backward()
                optimiser.step()

    def learn(self, after_update: Callable[[], bool]) -> None:
        """Train for the rest of the recipe's steps, or until `after_update` returns false."""

        class BeforeEachRollout(CallbackList):
            def _on_rollout_start(self) -> None:
                if not after_update():
                    raise _StopError
                super()._on_rollout_start()

        given = self._callback
        callbacks = [
            each if isinstance(each, BaseCallback) else ConvertCallback(each)
            for each in filter(None, given if isinstance(given, list) else [given])
        ]
        steps = self._recipe.steps - self.model.num_timesteps
        with suppress(_StopError):
            self.model.learn(steps, BeforeEachRollout(callbacks), reset_num_timesteps=False)

    def play_out(self, game: Game, step: Callable[[Array], object]) -> None:
        """Play a Game to its end with the deterministic policy, calling `step` with its actions."""
        state = None
        while not game.done.all():
            masks: Any = {"action_masks": game.mask} if self._recipe.algo == "masked-ppo" else {}
            actions, state = self.model.policy.predict(
                game.observe(), state, deterministic=True, **masks
            )
            step(checked_actions(actions, game.action_space, game.size, game.done))

    def archive(self) -> bytes:
        """Return the content of model.zip: what SB3 saves, with any blueprint added."""
        buffer = io.BytesIO()
        if self._is_bare:
            self._origin.stamp(self.model)
        self.model.save(buffer)
        if self._blueprint:
            with zipfile.ZipFile(buffer, "a") as archive:
                archive.writestr(BLUEPRINT, json.dumps(self._blueprint))
            remember(buffer.getvalue(), self._code)
        return buffer.getvalue()

    def state(self) -> StrDict:
        """Return all that `restore` needs, as tensors and plain values."""
        returns = self._normalizer.ret_rms
        return {
            "steps": self.model.num_timesteps,
            "parameters": self.model.get_parameters(),
            "log_entropy": getattr(self.model, "log_ent_coef", None),
            "returns": [float(returns.mean), float(returns.var), float(returns.count)],
            "episode": max(int(game.episodes.max()) for game in self.envs.get_attr("game")) + 1,
        }

    def restore(self, state: StrDict) -> None:
        """Go on from what `state` returned, with new episodes."""
        model: Any = self.model
        model.set_parameters(state["parameters"])
        model.num_timesteps = state["steps"]
        if state["log_entropy"] is not None:
            model.log_ent_coef.data = state["log_entropy"].data
        if not self._recipe.is_on_policy:  # the replay buffer is not saved, and must fill again
            model.learning_starts += state["steps"]
        returns = self._normalizer.ret_rms
        returns.mean, returns.var, returns.count = state["returns"]
        self.envs.set_options({"episode": state["episode"]})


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
        self.infos: list[StrDict] = [{}] * num_envs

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


@contextmanager
def torch_for_small_networks() -> Iterator[None]:
    """Turn off torch's checks of distributions, which take much of a small network's time."""
    were_on = Distribution._validate_args
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        Distribution.set_default_validate_args(were_on)


class _StopError(Exception):
    """Ends training between rollouts. A callback that returned false would take one more step."""
