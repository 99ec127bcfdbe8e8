"""Each recipe as one of Stable-Baselines3's models."""

import operator
import warnings
from functools import partial
from typing import Any

from gymnasium.spaces import flatdim
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from rmgym.core.agent import Problem
from rmgym.runs.policies import ALGORITHM_CLASSES, policy_arguments, policy_class
from rmgym.runs.recipe import Recipe
from rmgym.system.process import seed_global_generators
from rmgym.training.ppo import LeanMaskablePPO, LeanPPO

_LEAN_CLASSES = {"ppo": LeanPPO, "masked-ppo": LeanMaskablePPO}
_REPLAY_BYTES, _MAX_REPLAYED, _REPLAY_BATCH = 2**29, 200_000, 256


def new_model(recipe: Recipe, envs: VecEnv, problem: Problem, seed: int) -> BaseAlgorithm:
    rate, batch = recipe.learning_rate, recipe.envs * recipe.rollout_steps
    settings: dict[str, Any]
    if recipe.is_on_policy:
        settings = {"n_steps": recipe.rollout_steps, "gae_lambda": recipe.gae_lambda}
        settings |= {"ent_coef": recipe.entropy, "normalize_advantage": True}
        if recipe.algo == "a2c":
            settings |= {"use_rms_prop": False}
        else:
            settings |= {"n_epochs": recipe.epochs, "batch_size": batch // recipe.minibatches}
    else:
        fitting = _REPLAY_BYTES // (8 * flatdim(problem.observation_space))
        settings = {
            "buffer_size": min(recipe.steps, fitting, _MAX_REPLAYED),
            "learning_starts": min(recipe.steps // 10, 5000),
            "batch_size": _REPLAY_BATCH,
            "train_freq": recipe.rollout_steps,
            "gradient_steps": recipe.epochs * recipe.minibatches,
        }
        if recipe.algo == "dqn":
            settings |= {"target_update_interval": 25 * batch, "exploration_fraction": 0.3}
        else:
            settings |= {
                "tau": 0.02,
                "ent_coef": recipe.entropy or "auto_0.05",
                "target_entropy": -2,
            }
    seed_global_generators(seed)  # SB3's own seeding would reach the caller's GPUs too
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        model: BaseAlgorithm = (_LEAN_CLASSES if recipe.lean else ALGORITHM_CLASSES)[recipe.algo](
            policy_class(recipe),
            envs,
            learning_rate=partial(operator.mul, rate),  # a lambda would be saved as bytecode
            gamma=recipe.gamma,
            policy_kwargs=policy_arguments(recipe, problem.observation_blocks),
            device="cpu",
            **settings,
        )
    model.seed = seed
    return model
