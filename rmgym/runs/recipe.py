"""Recipes: the hyperparameters of the built-in algorithms, which are Stable-Baselines3's (SB3).

`recipe_for` starts from an algorithm's defaults, adds the default learner's tuning for the kind of
scenario, and then applies the user's settings. The defaults and the tuning are in recipe.toml.
"""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from gymnasium.spaces import flatdim
from pydantic import Field

from rmgym.core import (
    Amount,
    Bools,
    Count,
    InputError,
    NotApplicableError,
    Params,
    Positive,
    Problem,
    Reward,
    Row,
    Share,
    StrDict,
    Task,
    Whole,
    action_shape,
    choice_count,
)
from rmgym.tasks.allocation import TradingCycles
from rmgym.tasks.assortment import Assortment
from rmgym.tasks.booking import BookingProblem, Network, SingleLeg
from rmgym.tasks.common import Mixture, Totals, Uncertain
from rmgym.tasks.pricing import Pricing

_Count = Annotated[Count, Field(le=10**7)]

DEFAULT_ENVS = 256
DEFAULT_ROLLOUT_STEPS = 16

#: PPO as tuned for each kind of scenario.
LEARNER = "learner"
#: The same, with ten times the steps at a lower learning rate.
LONG_LEARNER = "learner-long"

# Observations with more inputs than this get four times the steps.
_SMALL_OBSERVATION = 12
_MAX_BATCH_BYTES = 2**30
_FEWEST_ENVS = 64
_SMALLEST_MINIBATCH = 256
# The most person–object pairs for which `network=pairs` is the default.
_MAX_PAIRS = 200

_TABLES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


class Recipe(Params):
    """The settings of one training run. They are stored in run.json, under `recipe`."""

    algo: Literal["ppo", "masked-ppo", "a2c", "dqn", "sac"]
    steps: Annotated[Whole, Field(ge=8, le=10**12)]
    envs: Annotated[_Count, Field(le=2**16)] = DEFAULT_ENVS
    #: The steps of each environment between two updates.
    rollout_steps: _Count = DEFAULT_ROLLOUT_STEPS
    #: The gradient steps of an update are epochs × minibatches.
    epochs: _Count = 4
    minibatches: _Count = 4
    #: The learning rate at the start. It falls linearly to 0.
    learning_rate: Positive = 2e-3
    gamma: Share = 1.0
    gae_lambda: Share = 0.8
    #: The weight of the entropy bonus.
    entropy: Amount = 0.0
    #: The standard deviation of a continuous action at the start.
    spread: Positive = 0.3
    layers: Row[Annotated[_Count, Field(le=4096)]] = [64, 64]
    #: By default, Stable-Baselines3's for the algorithm.
    activation: Literal["tanh", "relu"] | None = None
    network: Literal["plain", "bid-prices", "pairs", "rows"] = "plain"
    #: Whether PPO runs in rmgym's own loops, with a fused optimiser.
    lean: bool = False
    reward: Reward = "regret"
    #: A baseline whose decisions are copied before learning starts.
    imitate: str | None = None

    @property
    def is_on_policy(self) -> bool:
        return self.algo not in ("dqn", "sac")


class Customisation(NamedTuple):
    """What a user hands to SB3 itself, beside the recipe."""

    model_class: type | None = None
    #: The arguments of the model. None if there are none, and no `model_class` either.
    kwargs: StrDict | None = None
    callback: Any = None


NOT_CUSTOMISED = Customisation()


def recipe_for(
    task: Task, name: str = LEARNER, shown: Problem | None = None, /, **settings: Any
) -> Recipe:
    """Return a built-in algorithm's recipe for a task, with the user's `settings` applied.

    Steps are rounded down to whole rollouts. `shown` is the problem as any wrappers show it, and
    the tuned settings are only for a bare environment.
    """
    problem = shown or task.problem
    algo = name
    if is_tuned := name in (LEARNER, LONG_LEARNER):
        algo = "masked-ppo" if choice_count(problem.action_space) > 2 else "ppo"
    _require_actions(algo, problem)
    inputs = flatdim(problem.observation_space) - redundant_inputs(problem).sum()
    steps = int(_TABLES["shares"][algo] * (500_000 if inputs <= _SMALL_OBSERVATION else 2_000_000))
    defaults = _TABLES["algorithms"][algo] | {"algo": algo, "steps": steps}
    if is_tuned and problem is task.problem:
        defaults |= tuned_settings(task)
    if name == LONG_LEARNER:
        rate = round(0.4 * Recipe.parse(defaults).learning_rate, 9)
        settings = {"steps": 10 * defaults["steps"], "learning_rate": rate} | settings
    recipe = Recipe.parse(defaults | settings)
    _require_agreement(recipe, problem)

    envs = recipe.envs
    minibatches = recipe.minibatches
    rollout = min(recipe.rollout_steps, recipe.steps)
    if recipe.lean and "envs" not in settings:  # so that a short run still has enough updates
        envs = min(envs, max(envs * recipe.steps // defaults["steps"], _FEWEST_ENVS))
    envs = max(min(envs, recipe.steps // rollout, _MAX_BATCH_BYTES // task.bytes_per_episode), 1)
    if recipe.lean and "minibatches" not in settings:
        minibatches = min(minibatches, max(envs * rollout // _SMALLEST_MINIBATCH, 1))
    if recipe.is_on_policy and envs * rollout < 2 * minibatches:
        raise InputError("envs × rollout_steps should be at least twice minibatches")
    steps = recipe.steps - recipe.steps % (envs * rollout)
    return recipe.model_copy(
        update={"steps": steps, "envs": envs, "rollout_steps": rollout, "minibatches": minibatches}
    )


def redundant_inputs(problem: Problem) -> Bools:
    """Return which numbers of an observation a network should ignore."""
    blocks = problem.observation_blocks
    return np.repeat([name in problem.redundant_blocks for name in blocks], list(blocks.values()))


def _require_actions(algo: str, problem: Problem) -> None:
    """Refuse an algorithm that cannot take the problem's kind of action."""
    suitable = ["ppo", "a2c"]
    if choice_count(problem.action_space):
        suitable += ["masked-ppo", "dqn"]
    elif not action_shape(problem.action_space):  # one continuous number
        suitable += ["sac"]
    if algo not in suitable:
        raise NotApplicableError(f"{algo} cannot take these actions; use {' or '.join(suitable)}")


def _require_agreement(recipe: Recipe, problem: Problem) -> None:
    """Refuse settings that do not suit the algorithm or the problem."""
    network = recipe.network
    if not recipe.is_on_policy and (recipe.imitate or network != "plain"):
        setting = "imitate" if recipe.imitate else f"network={network}"
        raise InputError(f"{setting} is for ppo, masked-ppo and a2c")
    if recipe.lean and recipe.algo not in ("ppo", "masked-ppo"):
        raise InputError("lean is for ppo and masked-ppo")
    if network == "rows" and not choice_count(problem.action_space):
        raise NotApplicableError("network=rows is for whole requests")
    needs = _TABLES["networks"][network]
    if needs["blocks"] - problem.observation_blocks.keys():
        raise NotApplicableError(f"network={network} is for {needs['scenarios']}")


def tuned_settings(task: Task) -> StrDict:
    """Return the default learner's settings for a task, where they differ from plain PPO's."""
    return _TABLES["learner"][name] if (name := _tuning_for(task)) else {}


def _tuning_for(task: Task) -> str | None:
    """Return the name of the learner's table in recipe.toml that suits a task, if any does."""
    if task.problem.observation == "request" and choice_count(task.problem.action_space):
        return "request"
    if isinstance(task, SingleLeg | Network):
        return _tuning_for_booking(task.problem)
    if isinstance(task, Pricing):
        return "one-curve" if len(task.problem.forecast.curves) == 1 else "mixture-of-curves"
    if isinstance(task, Assortment) and task.is_regret_reward_slow:
        return "slow-regret"
    if isinstance(task, TradingCycles) and task.problem.agents * task.problem.objects <= _MAX_PAIRS:
        return "trading-cycles"
    return None


def _tuning_for_booking(problem: BookingProblem) -> str | None:
    """Return the same for SingleLeg (one resource) or Network (several resources)."""
    forecast = problem.forecast
    if forecast is None or problem.guarantee is not None:
        return None
    if not problem.is_single_leg:
        return "network"
    if isinstance(forecast.components[0] if isinstance(forecast, Mixture) else forecast, Totals):
        return "divisible-totals" if problem.divisible else "totals"
    return None if isinstance(forecast, Uncertain) or problem.divisible else "single-leg"
