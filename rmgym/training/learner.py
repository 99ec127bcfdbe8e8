"""The work of a built-in algorithm: a Stable-Baselines3 (SB3) model with its training envs.

A *recipe* holds an algorithm's settings. To *validate* is to play the current policy on fixed
episodes that training never meets. A *blueprint* describes a customised policy as plain data.
"""

import io
import json
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize
from torch.distributions import Distribution

from rmgym.agents import build_agent
from rmgym.core import (
    FIRST_TRAINING_SEED,
    Array,
    Game,
    Origin,
    checked_actions,
    error_context,
    play_out,
)
from rmgym.runs.algorithm import VALIDATIONS
from rmgym.runs.named_code import described, remember
from rmgym.runs.network import Standardise
from rmgym.runs.policies import BLUEPRINT
from rmgym.runs.recipe import NOT_CUSTOMISED, Customisation, Recipe, redundant_inputs
from rmgym.scenarios import Scenario
from rmgym.system import seed_global_generators
from rmgym.training.envs import TrainingEnvs, WrappedEnvs
from rmgym.training.models import new_model

# Each training seed owns this many environment seeds, so two runs share no episode.
_SEEDS_PER_RUN = 2**20
_VALIDATION_EPISODES = 16, 4000  # the least and the most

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
        self._custom = custom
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
        self._code: dict[str, Any] = {}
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
        given = self._custom.callback
        callbacks: list[BaseCallback] = [_UpdateCallback(after_update)]
        for each in filter(None, given if isinstance(given, list) else [given]):
            callbacks.append(each if isinstance(each, BaseCallback) else ConvertCallback(each))
        steps = self._recipe.steps - self.model.num_timesteps
        with suppress(_StopError):
            self.model.learn(steps, callbacks, reset_num_timesteps=False)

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

    def state(self) -> dict[str, Any]:
        """Return all that `restore` needs, as tensors and plain values."""
        returns = self._normalizer.ret_rms
        return {
            "steps": self.model.num_timesteps,
            "parameters": self.model.get_parameters(),
            "log_entropy": getattr(self.model, "log_ent_coef", None),
            "returns": [float(returns.mean), float(returns.var), float(returns.count)],
            "episode": self.envs.last_episode() + 1,
        }

    def restore(self, state: dict[str, Any]) -> None:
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


class _UpdateCallback(BaseCallback):
    """Calls `after_update` before each rollout, and stops training if that returns false."""

    def __init__(self, after_update: Callable[[], bool]) -> None:
        super().__init__()
        self._after_update = after_update

    def _on_rollout_start(self) -> None:
        if not self._after_update():
            raise _StopError

    def _on_step(self) -> bool:
        return True
