"""Each recipe as one of Stable-Baselines3's models."""

import inspect
import operator
import warnings
from functools import partial
from typing import Any

from gymnasium.spaces import Dict, flatdim
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from rmgym.core import InputError, NotApplicableError, Problem, choice_count
from rmgym.envs.stack import is_from_sb3
from rmgym.runs.policies import ALGORITHM_CLASSES, policy_arguments, policy_class
from rmgym.runs.recipe import OwnChoices, Recipe
from rmgym.system import seed_global_generators
from rmgym.training.ppo import LeanMaskablePPO, LeanPPO

_LEAN_CLASSES = {"ppo": LeanPPO, "masked-ppo": LeanMaskablePPO}
_REPLAY_BYTES = 2**29
_MAX_REPLAYED = 200_000
_REPLAY_BATCH = 256


def new_model(
    recipe: Recipe, envs: VecEnv, problem: Problem, seed: int, own: OwnChoices
) -> BaseAlgorithm:
    rate = recipe.learning_rate
    batch = recipe.envs * recipe.rollout_steps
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
    settings |= {
        "policy": policy_class(recipe),
        "learning_rate": partial(operator.mul, rate),  # a lambda would be saved as bytecode
        "gamma": recipe.gamma,
        "policy_kwargs": policy_arguments(recipe, problem.observation_blocks),
        "device": "cpu",
    }
    kind = own.kind or (_LEAN_CLASSES if recipe.lean else ALGORITHM_CLASSES)[recipe.algo]
    if own.kwargs is not None:
        settings = _with_own(kind, settings, own.kwargs, problem)
    seed_global_generators(seed)  # SB3's own seeding would reach the caller's GPUs too
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        try:
            model: BaseAlgorithm = kind(env=envs, **settings)
        except (AssertionError, TypeError, ValueError) as error:
            if own.kwargs is None:
                raise
            kind_of_error = NotApplicableError if "only supports" in str(error) else InputError
            raise kind_of_error(f"{kind.__name__} cannot be set up: {error}") from error
    model.seed = seed
    return model


def arguments_of(kind: type) -> set[str]:
    """A subclass that passes its keywords on takes those of its base too."""
    names: set[str] = set()
    for base in kind.__mro__:
        parameters = inspect.signature(base.__init__).parameters.values()  # type: ignore[misc]
        names |= {each.name for each in parameters if each.kind is not each.VAR_KEYWORD}
        if all(each.kind is not each.VAR_KEYWORD for each in parameters):
            break
    return names - {"self", "env", "seed"}


def _with_own(
    kind: Any, ours: dict[str, Any], theirs: dict[str, Any], problem: Problem
) -> dict[str, Any]:
    """Keep those of the recipe's settings that this class takes, under the user's."""
    is_graph = isinstance(problem.observation_space, Dict)
    aliases = kind.policy_aliases
    policy = theirs.get("policy", ours["policy"])
    if "policy" not in theirs and (
        is_graph or not issubclass(kind, tuple(ALGORITHM_CLASSES.values()))
    ):
        fitting = [name for name in aliases if name.startswith("MultiInput" if is_graph else "Mlp")]
        policy = (fitting or [policy])[0]
    takes = (
        arguments_of(aliases.get(policy, policy)) if policy in aliases or callable(policy) else ()
    )
    network = {key: each for key, each in ours["policy_kwargs"].items() if key in takes}
    if is_graph:
        network.pop("features_extractor_class", None)
    network |= theirs.get("policy_kwargs") or {}
    kept = {key: each for key, each in ours.items() if key in arguments_of(kind)}
    return kept | theirs | {"policy": policy, "policy_kwargs": network}


def recipe_name(kind: type, problem: Problem) -> str:
    """Return the built-in algorithm whose settings this class starts from."""
    if not issubclass(kind, BaseAlgorithm):
        raise InputError(
            f"algo should be a name, a Stable-Baselines3 class or an rmgym.Algorithm, not {kind!r}"
        )
    if not is_from_sb3(kind.predict):
        raise InputError(
            f"{kind.__name__} has a predict of its own, and a run keeps only the policy; move that"
            " into a policy class, or train it yourself and give evaluate the model"
        )
    for name, base in ALGORITHM_CLASSES.items():
        if issubclass(kind, base):
            return name
    if issubclass(kind, OffPolicyAlgorithm):
        return "dqn" if choice_count(problem.action_space) else "sac"
    return "ppo"
