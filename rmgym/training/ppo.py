"""Training SB3's PPO on the regret reward."""

import io
from collections import deque
from collections.abc import Callable
from statistics import fmean

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from rmgym.core.arrays import Observations
from rmgym.core.progress import Update
from rmgym.core.streams import FIRST_TRAINING_SEED
from rmgym.scenarios import Scenario
from rmgym.training.network import Standardise, policy_arguments
from rmgym.training.recipe import Recipe
from rmgym.training.vec_env import SB3VecEnv

# Each training seed owns this many environment seeds, so two runs share no episode.
_SEEDS_A_RUN = 2**20
_SAMPLED_OBSERVATIONS = 100_000


class Learner:
    """A PPO agent and the environments that it learns in."""

    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int) -> None:
        # For networks this small more threads are slower, and change results with the machine.
        torch.set_num_threads(1)
        self._recipe = recipe
        envs = SB3VecEnv(scenario.with_regret_reward(), recipe.envs)
        self.model = (MaskablePPO if recipe.algo == "masked-ppo" else PPO)(
            "MlpPolicy",
            VecNormalize(envs, norm_obs=False, gamma=recipe.gae_lambda),
            learning_rate=lambda left: left * recipe.learning_rate,
            n_steps=recipe.rollout_steps,
            batch_size=recipe.envs * recipe.rollout_steps // recipe.minibatches,
            n_epochs=recipe.epochs,
            gamma=1.0,
            gae_lambda=recipe.gae_lambda,
            ent_coef=recipe.entropy,
            policy_kwargs=policy_arguments(recipe.layers),
            seed=seed,
            device="cpu",
        )
        # PPO has just seeded the environments with `seed`, whose episodes belong to evaluation.
        envs.seed(FIRST_TRAINING_SEED + seed * _SEEDS_A_RUN)
        standardise = self.model.policy.features_extractor
        assert isinstance(standardise, Standardise)
        standardise.fit(_random_play(envs, seed))

    def learn(self, update: Update, should_stop: Callable[[], bool]) -> None:
        self.model.learn(self._recipe.steps, _Watcher(self._recipe.steps, update, should_stop))

    def archive(self) -> bytes:
        """Return the model as SB3 saves it."""
        buffer = io.BytesIO()
        self.model.save(buffer)
        return buffer.getvalue()


def _random_play(envs: SB3VecEnv, seed: int) -> Observations:
    """Return observations spread evenly over whole episodes of random play."""
    envs.reset()
    envs.action_space.seed(seed)
    rng, game = np.random.default_rng(seed), envs.game
    choices = np.array([envs.action_space.sample() for _ in range(256)]).ravel()
    kept: list[Observations] = []
    stride, step = 1, 0
    while not game.done.all():
        if step % stride == 0:
            kept.append(game.observe()[~game.done])
        if len(kept) * game.size > _SAMPLED_OBSERVATIONS:
            kept, stride = kept[::2], stride * 2
        game.step(rng.choice(choices, game.size).astype(np.result_type(choices, np.int64)))
        step += 1
    return np.concatenate(kept)


class _Watcher(BaseCallback):
    """Reports the regret of recent training episodes, and stops when asked."""

    def __init__(self, steps: int, update: Update, should_stop: Callable[[], bool]) -> None:
        super().__init__()
        self._steps = steps
        self._update = update
        self._should_stop = should_stop
        self._regrets: deque[float] = deque(maxlen=500)

    def _on_step(self) -> bool:
        infos = self.locals["infos"]
        self._regrets.extend(infos[slot]["regret"] for slot in np.flatnonzero(self.locals["dones"]))
        return not self._should_stop()

    def _on_rollout_end(self) -> None:
        note = f"{self.num_timesteps:,} steps"
        if self._regrets:
            note += f", recent regret {fmean(self._regrets):,.2f}"
        self._update(self.num_timesteps / self._steps, note)
