"""The Stable-Baselines3 class and policy network of each recipe."""

import math
from typing import Any

from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.policies import BasePolicy

from rmgym.runs.network import Standardise
from rmgym.runs.recipe import Recipe

ALGORITHM_CLASSES: dict[str, Any] = {
    "ppo": PPO,
    "masked-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
}


def new_policy(recipe: Recipe, observations: spaces.Box, actions: spaces.Space[Any]) -> BasePolicy:
    """Return an untrained policy of the shape that this recipe trains."""
    policy: BasePolicy = ALGORITHM_CLASSES[recipe.algo].policy_aliases["MlpPolicy"](
        observations,
        actions,
        lambda _: 0.0,
        **policy_arguments(recipe),
    )
    return policy


def policy_arguments(recipe: Recipe) -> dict[str, Any]:
    arguments: dict[str, Any] = {"net_arch": recipe.layers, "features_extractor_class": Standardise}
    if recipe.algo in ("ppo", "a2c"):
        arguments["log_std_init"] = math.log(recipe.spread)
    return arguments
