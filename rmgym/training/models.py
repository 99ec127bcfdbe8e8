"""Setting up a Stable-Baselines3 (SB3) model from a recipe, and from what a user has customised."""

import math
import operator
import warnings
from functools import partial
from typing import Any

from gymnasium.spaces import flatdim
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from rmgym.core import InputError, NotApplicableError, Problem, StrDict, choice_count, unknown
from rmgym.envs.stack import is_from_sb3
from rmgym.runs.policies import ALGORITHM_CLASSES, arguments_of, blueprint_of
from rmgym.runs.recipe import DEFAULT_ENVS, DEFAULT_ROLLOUT_STEPS, Customisation, Recipe
from rmgym.training.ppo import LeanMaskablePPO, LeanPPO

_LEAN_CLASSES = {"ppo": LeanPPO, "masked-ppo": LeanMaskablePPO}
_MAX_REPLAY_BYTES = 2**29


def new_model(
    recipe: Recipe, envs: VecEnv, problem: Problem, custom: Customisation
) -> BaseAlgorithm:
    """Return an untrained model. Its first weights are drawn from torch's global generator."""
    blueprint = blueprint_of(recipe, problem)
    kwargs = _algorithm_kwargs(recipe, problem) | {
        "policy": blueprint["policy_class"],
        "policy_kwargs": blueprint["policy_kwargs"],
        # It falls linearly to 0. A lambda would be saved as bytecode.
        "learning_rate": partial(operator.mul, recipe.learning_rate),
        "gamma": recipe.gamma,
        "device": "cpu",
    }
    classes = _LEAN_CLASSES if recipe.lean else ALGORITHM_CLASSES
    model_class = custom.model_class or classes[recipe.algo]
    if custom.kwargs is not None:
        kwargs = _merged_kwargs(model_class, kwargs, custom.kwargs, problem.observation == "graph")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        try:
            return model_class(env=envs, **kwargs)  # type: ignore[no-any-return]
        except (AssertionError, TypeError, ValueError) as error:
            refusal = NotApplicableError if "only supports" in str(error) else InputError
            raise refusal(f"{model_class.__name__} cannot be set up: {error}") from error


def _algorithm_kwargs(recipe: Recipe, problem: Problem) -> StrDict:
    """Return those of the model's arguments that differ from one algorithm to another."""
    rollout_size = recipe.envs * recipe.rollout_steps
    if recipe.is_on_policy:
        shared = {
            "n_steps": recipe.rollout_steps,
            "gae_lambda": recipe.gae_lambda,
            "ent_coef": recipe.entropy,
            "normalize_advantage": True,
        }
        if recipe.algo == "a2c":
            return shared | {"use_rms_prop": False}
        return shared | {
            "n_epochs": recipe.epochs,
            "batch_size": rollout_size // recipe.minibatches,
        }
    # A transition stores two observations, at 4 bytes for each number.
    transition_bytes = 8 * flatdim(problem.observation_space)
    shared = {
        "buffer_size": min(recipe.steps, _MAX_REPLAY_BYTES // transition_bytes, 200_000),
        "learning_starts": min(recipe.steps // 10, 5000),
        "batch_size": 256,
        "train_freq": recipe.rollout_steps,
        "gradient_steps": recipe.epochs * recipe.minibatches,
    }
    if recipe.algo == "dqn":
        return shared | {"target_update_interval": 25 * rollout_size, "exploration_fraction": 0.3}
    return shared | {"tau": 0.02, "ent_coef": recipe.entropy or "auto_0.05", "target_entropy": -2}


def _merged_kwargs(model_class: Any, ours: StrDict, theirs: StrDict, is_graph: bool) -> StrDict:
    """Return the user's arguments (`theirs`), laid over the recipe's (`ours`).

    An argument of the recipe is dropped if the model's or the policy's class does not take it.
    """
    aliases = model_class.policy_aliases
    policy = ours["policy"]
    if is_graph or not issubclass(model_class, tuple(ALGORITHM_CLASSES.values())):
        prefix = "MultiInput" if is_graph else "Mlp"
        policy = next((name for name in aliases if name.startswith(prefix)), policy)
    policy = theirs.get("policy", policy)
    policy_class = aliases.get(policy, policy)
    # SB3 itself refuses a policy's name that it does not know.
    policy_kwargs = _taken_by(policy_class, ours["policy_kwargs"]) if callable(policy_class) else {}
    if is_graph:
        policy_kwargs.pop("features_extractor_class", None)
    policy_kwargs |= theirs.get("policy_kwargs") or {}
    return (
        _taken_by(model_class, ours) | theirs | {"policy": policy, "policy_kwargs": policy_kwargs}
    )


def _taken_by(cls: type, kwargs: StrDict) -> StrDict:
    """Return those of the keyword arguments that the class's constructor takes."""
    return {key: value for key, value in kwargs.items() if key in arguments_of(cls)}


def split_kwargs(custom: Customisation, recipe: Recipe) -> tuple[Customisation, StrDict]:
    """Split `algo_kwargs` into the arguments of the SB3 class, and changes to the recipe."""
    given = custom.kwargs or {}
    model_class = custom.model_class or ALGORITHM_CLASSES[recipe.algo]
    kwargs = _taken_by(model_class, given)
    settings = {key: value for key, value in given.items() if key not in kwargs}
    for key in settings:
        if key == "algo" or key not in Recipe.model_fields:
            known = [*arguments_of(model_class), *Recipe.model_fields]
            raise unknown("key of algo_kwargs", key, known)
    if isinstance(n_steps := given.get("n_steps"), int) and recipe.is_on_policy:
        # A longer rollout takes fewer envs, so that an update has about as much data as usual.
        envs = math.ceil(DEFAULT_ENVS * DEFAULT_ROLLOUT_STEPS / max(n_steps, DEFAULT_ROLLOUT_STEPS))
        settings = {"rollout_steps": n_steps, "envs": envs} | settings
    return custom._replace(kwargs=kwargs), settings


def nearest_built_in(model_class: type, problem: Problem) -> str:
    """Return the name of the built-in algorithm whose recipe a user's SB3 class starts from."""
    if not issubclass(model_class, BaseAlgorithm):
        raise InputError(
            "algo should be a name, a Stable-Baselines3 class or an rmgym.Algorithm, not"
            f" {model_class!r}"
        )
    if not is_from_sb3(model_class.predict):
        raise InputError(
            f"{model_class.__name__} has a predict of its own, and a run keeps only the policy;"
            " move that into a policy class, or train it yourself and give evaluate the model"
        )
    for name, base in ALGORITHM_CLASSES.items():
        if issubclass(model_class, base):
            return name
    if issubclass(model_class, OffPolicyAlgorithm):
        return "dqn" if choice_count(problem.action_space) else "sac"
    return "ppo"
