"""The Stable-Baselines3 class and policy network of each recipe."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.policies import BasePolicy

from rmgym.runs.network import Standardise
from rmgym.runs.recipe import Recipe
from rmgym.runs.shared_policies import MaskableSharedPolicy, SharedPolicy

ALGORITHM_CLASSES: dict[str, Any] = {
    "ppo": PPO,
    "masked-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
}


_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}


def new_policy(
    recipe: Recipe, observations: spaces.Box, actions: spaces.Space[Any], blocks: dict[str, int]
) -> BasePolicy:
    """Return an untrained policy of the shape that this recipe trains."""
    policy: BasePolicy = policy_class(recipe)(
        observations, actions, lambda _: 0.0, **policy_arguments(recipe, blocks)
    )
    return policy


def policy_from(
    parts: Mapping[str, Any], observations: spaces.Space[Any], actions: spaces.Space[Any]
) -> Any:
    """Return an untrained policy, from a model's `policy_class`, `policy_kwargs` and `use_sde`."""
    kind = parts["policy_class"]
    # A policy may pass its arguments on, so those of its bases count too.
    takes = {name for base in kind.__mro__ for name in inspect.signature(base.__init__).parameters}
    offered: dict[str, Any] = {"lr_schedule": lambda _: 0.0} if "lr_schedule" in takes else {}
    if parts.get("use_sde"):
        offered["use_sde"] = True
    return kind(observations, actions, **(offered | parts["policy_kwargs"]))


def policy_class(recipe: Recipe) -> Any:
    if recipe.network == "plain":
        return ALGORITHM_CLASSES[recipe.algo].policy_aliases["MlpPolicy"]
    return MaskableSharedPolicy if recipe.algo == "masked-ppo" else SharedPolicy


def policy_arguments(recipe: Recipe, blocks: dict[str, int]) -> dict[str, Any]:
    arguments: dict[str, Any] = {"net_arch": recipe.layers}
    if recipe.network == "plain":
        arguments["features_extractor_class"] = Standardise
    else:
        arguments |= {"network": recipe.network, "blocks": blocks}
    if recipe.activation is not None:
        arguments["activation_fn"] = _ACTIVATIONS[recipe.activation]
    if recipe.lean:
        arguments["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
    if recipe.algo in ("ppo", "a2c"):
        arguments["log_std_init"] = math.log(recipe.spread)
    return arguments
