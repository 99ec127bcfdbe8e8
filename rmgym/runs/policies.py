"""Building Stable-Baselines3 (SB3) policies, and loading a run's weights into them.

A run's model.zip also holds pickles. They are never read here, since they tie a file to one version
of Python, and could run code from whoever made it.
"""

import inspect
import io
import json
import math
import zipfile
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC

from rmgym.core import Problem, StrDict, required_space
from rmgym.runs.folder import MODEL
from rmgym.runs.named_code import CODE_KEY, load_tensors, named, naming_damage
from rmgym.runs.network import Standardise
from rmgym.runs.recipe import Recipe
from rmgym.runs.shared_policies import MaskableSharedPolicy, SharedPolicy

ALGORITHM_CLASSES: StrDict = {
    "ppo": PPO,
    "masked-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
}

#: The member of model.zip that holds the blueprint of a policy which the user has customised.
BLUEPRINT = "rmgym-policy.json"


def blueprint_of(recipe: Recipe, problem: Problem) -> StrDict:
    """Return the recipe's blueprint: the `policy_class` and `policy_kwargs` of its policy."""
    kwargs: StrDict = {"net_arch": recipe.layers}
    if recipe.network == "plain":
        policy_class = ALGORITHM_CLASSES[recipe.algo].policy_aliases["MlpPolicy"]
        kwargs["features_extractor_class"] = Standardise
    else:
        policy_class = MaskableSharedPolicy if recipe.algo == "masked-ppo" else SharedPolicy
        kwargs |= {"network": recipe.network, "blocks": problem.observation_blocks}
    if recipe.activation:
        kwargs["activation_fn"] = torch.nn.Tanh if recipe.activation == "tanh" else torch.nn.ReLU
    if recipe.lean:
        kwargs["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
    if recipe.algo in ("ppo", "a2c"):
        kwargs["log_std_init"] = math.log(recipe.spread)
    return {"policy_class": policy_class, "policy_kwargs": kwargs}


def new_policy(blueprint: StrDict, observation_space: Any, action_space: Any) -> Any:
    """Return an untrained policy, from `policy_class`, `policy_kwargs` and any `use_sde`."""
    policy_class = blueprint["policy_class"]
    kwargs: StrDict = {"use_sde": True} if blueprint.get("use_sde") else {}
    if "lr_schedule" in arguments_of(policy_class):
        kwargs["lr_schedule"] = lambda _: 0.0
    return policy_class(observation_space, action_space, **kwargs | blueprint["policy_kwargs"])


def arguments_of(cls: type) -> set[str]:
    """Return the names that a class's constructor takes, with those that it passes to a base."""
    names: set[str] = set()
    for base in cls.__mro__:
        parameters = inspect.signature(base.__init__).parameters.values()  # type: ignore[misc]
        names.update(each.name for each in parameters if each.kind is not each.VAR_KEYWORD)
        if all(each.kind is not each.VAR_KEYWORD for each in parameters):
            break
    return names - {"self", "env", "seed"}


def load_policy(model: bytes, problem: Problem, record: StrDict) -> Any:
    """Return the trained policy of a run, from its model.zip and its record.

    `record["code"]` has the user's classes, functions and modules that the policy may be made of.
    """

    def with_code(table: StrDict) -> Any:
        if CODE_KEY not in table:
            return table
        safe_bases = torch.nn.Module, torch.optim.Optimizer
        return named(str(table[CODE_KEY]), model, record.get("code", ()), safe_bases)

    with naming_damage(MODEL), zipfile.ZipFile(io.BytesIO(model)) as archive:
        weights = load_tensors(archive.read("policy.pth"))
        if BLUEPRINT in archive.namelist():
            blueprint = json.loads(archive.read(BLUEPRINT), object_hook=with_code)
        else:
            settings = {key: each for key, each in record["recipe"].items() if key != "class"}
            blueprint = blueprint_of(Recipe.parse(settings), problem)
    # A run that was trained without the optional blocks of the observation plays without them.
    sees_all = not problem.optional_blocks or record["observation"] == problem.observation_blocks
    observation_space = problem.observation_space if sees_all else required_space(problem)
    policy = new_policy(blueprint, observation_space, problem.action_space)
    with naming_damage(MODEL):
        policy.load_state_dict(weights)
    return policy
