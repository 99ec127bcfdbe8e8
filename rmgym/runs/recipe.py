"""The settings that each algorithm is trained with."""

from typing import Annotated, Any, Literal, NamedTuple

from gymnasium.spaces import flatdim
from pydantic import Field

from rmgym.core import (
    Amount,
    InputError,
    NotApplicableError,
    Params,
    Positive,
    Problem,
    Reward,
    Row,
    Task,
    Whole,
    action_shape,
    choice_count,
)
from rmgym.runs.tuning import tuned_settings

_Count = Annotated[Whole, Field(ge=1, le=10**7)]
_Share = Annotated[Amount, Field(le=1)]

_SMALL_OBSERVATION = 12
_BATCH_BYTES = 2**30
_OPTIONAL = "activation", "network", "lean"
_LONG_STEPS = 10
_LONG_RATE = 0.4
_FEWEST_ENVS = 64
_SMALLEST_MINIBATCH = 256

#: Stand for the recipe that suits a scenario best, and for that with more and smaller steps.
LEARNER, LONG_LEARNER = "learner", "learner-long"

#: The observation blocks that each network reads, and who has them.
_NETWORKS = {
    "bid-prices": ({"usage", "slack", "fits", "fare"}, "a network whose demand has a distribution"),
    "pairs": ({"utilities", "owns"}, "TradingCycles, up to 2,500 pairs"),
    "rows": ({"request_row"}, 'the "request" observation'),
}


class Recipe(Params):
    algo: Literal["ppo", "masked-ppo", "a2c", "dqn", "sac"]
    steps: Annotated[Whole, Field(ge=8, le=10**12)]
    envs: Annotated[_Count, Field(le=2**16)] = 256
    #: The steps of each environment between two updates.
    rollout_steps: _Count = 16
    #: The gradient steps of an update are epochs × minibatches.
    epochs: _Count = 4
    minibatches: _Count = 4
    #: At the start; it falls in a straight line to 0.
    learning_rate: Positive = 2e-3
    gamma: _Share = 1.0
    gae_lambda: _Share = 0.8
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

    def to_dict(self) -> dict[str, Any]:
        """Leave out the optional settings that are unused, so that stored sweeps still match."""
        unused = {
            key for key in _OPTIONAL if getattr(self, key) == Recipe.model_fields[key].default
        }
        return self.model_dump(exclude=unused)


class OwnChoices(NamedTuple):
    """What a user hands to Stable-Baselines3, beside a recipe."""

    kind: type | None = None
    #: The arguments of the class. With None, the recipe alone describes the policy.
    kwargs: dict[str, Any] | None = None
    callback: Any = None


NO_CHOICES = OwnChoices()

# With the regret reward a step is charged at once for what it costs later, so a discount loses
# little, and it keeps the off-policy algorithms' targets from drifting.
_OFF_POLICY = {"rollout_steps": 2, "minibatches": 1, "learning_rate": 1e-3, "gamma": 0.8}

#: What differs from PPO's recipe, and the share of PPO's steps that it gets.
_ALGORITHMS: dict[str, tuple[dict[str, Any], float]] = {
    "ppo": ({}, 1),
    "masked-ppo": ({}, 1),
    "a2c": ({"rollout_steps": 4, "epochs": 1, "minibatches": 1, "learning_rate": 3e-3}, 1),
    "dqn": (_OFF_POLICY | {"envs": 64, "epochs": 2}, 1 / 2),
    "sac": (_OFF_POLICY | {"envs": 32, "epochs": 1, "learning_rate": 2e-3}, 1 / 4),
}


ALGORITHMS = tuple(_ALGORITHMS)


def recipe_for(task: Task, algo: str = LEARNER, **settings: Any) -> Recipe:
    """Return the algorithm's recipe for this task, with steps rounded down to whole rollouts."""
    problem = task.problem
    name = algo
    if is_tuned := name in (LEARNER, LONG_LEARNER):
        algo = "masked-ppo" if choice_count(problem.action_space) > 2 else "ppo"
    _require_actions(algo, problem)
    defaults, share = _ALGORITHMS[algo]
    redundant = sum(problem.observation_blocks[name] for name in problem.redundant_blocks)
    is_small = flatdim(problem.observation_space) - redundant <= _SMALL_OBSERVATION
    defaults = defaults | {"algo": algo, "steps": int(share * (500_000 if is_small else 2_000_000))}
    if is_tuned:
        defaults |= tuned_settings(task)
    recipe = Recipe.parse(defaults | (_longer(defaults) if name == LONG_LEARNER else {}) | settings)
    _require_agreement(recipe, problem)

    envs = recipe.envs
    rollout = min(recipe.rollout_steps, recipe.steps)
    if recipe.lean and "envs" not in settings:  # so that a short run still has enough updates
        envs = min(envs, max(envs * recipe.steps // defaults["steps"], _FEWEST_ENVS))
    envs = max(min(envs, recipe.steps // rollout, _BATCH_BYTES // task.bytes_per_episode), 1)
    if recipe.lean and "minibatches" not in settings:
        fitting = max(envs * rollout // _SMALLEST_MINIBATCH, 1)
        recipe = recipe.model_copy(update={"minibatches": min(recipe.minibatches, fitting)})
    if recipe.is_on_policy and envs * rollout < 2 * recipe.minibatches:
        raise InputError("envs × rollout_steps should be at least twice minibatches")
    steps = recipe.steps - recipe.steps % (envs * rollout)
    return recipe.model_copy(update={"steps": steps, "envs": envs, "rollout_steps": rollout})


def _longer(defaults: dict[str, Any]) -> dict[str, Any]:
    rate = Recipe.parse(defaults).learning_rate
    return {"steps": _LONG_STEPS * defaults["steps"], "learning_rate": round(_LONG_RATE * rate, 9)}


def _require_actions(algo: str, problem: Problem) -> None:
    is_discrete = bool(choice_count(problem.action_space))
    if algo not in ("ppo", "a2c") and action_shape(problem.action_space):
        raise NotApplicableError(f"{algo} cannot take actions that are vectors; use ppo or a2c")
    if algo in ("masked-ppo", "dqn") and not is_discrete:
        raise NotApplicableError(
            f"{algo} needs discrete actions, and these are not; use ppo, a2c or sac"
        )
    if algo == "sac" and is_discrete:
        raise NotApplicableError(
            "sac needs continuous actions, and these are not; use ppo, a2c or dqn"
        )


def _require_agreement(recipe: Recipe, problem: Problem) -> None:
    if recipe.imitate and not recipe.is_on_policy:
        raise InputError("imitate is for ppo, masked-ppo and a2c")
    if recipe.lean and recipe.algo not in ("ppo", "masked-ppo"):
        raise InputError("lean is for ppo and masked-ppo")
    if recipe.network != "plain":
        if not recipe.is_on_policy:
            raise InputError(f"network={recipe.network} is for ppo, masked-ppo and a2c")
        if recipe.network == "rows" and not choice_count(problem.action_space):
            raise NotApplicableError("network=rows is for whole requests")
        blocks, who = _NETWORKS[recipe.network]
        if not blocks <= problem.observation_blocks.keys():
            raise NotApplicableError(f"network={recipe.network} is for {who}")
