"""The settings that each algorithm is trained with."""

from typing import Annotated, Any, Literal

from pydantic import Field

from rmgym.core.actions import action_shape, choice_count
from rmgym.core.capabilities import HasOwnRecipe
from rmgym.core.errors import InputError, NotApplicableError, unknown
from rmgym.core.game import Reward, Task
from rmgym.core.params import Amount, Params, Positive, Row, Whole

_Count = Annotated[Whole, Field(ge=1, le=10**7)]
_Share = Annotated[Amount, Field(le=1)]

_SMALL_OBSERVATION = 12
_BATCH_BYTES = 2**30
_OFF_POLICY_ALGORITHMS = "dqn", "sac"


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
    reward: Reward = "regret"
    #: A baseline whose decisions are copied before learning starts.
    imitate: str | None = None

    @property
    def is_on_policy(self) -> bool:
        return self.algo not in _OFF_POLICY_ALGORITHMS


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


def recipe_for(task: Task, algo: str | None = None, **settings: Any) -> Recipe:
    """Return the algorithm's recipe for this task, with steps rounded down to whole rollouts."""
    problem = task.problem
    choices = choice_count(problem.action_space)
    algo = algo or ("masked-ppo" if choices > 2 else "ppo")
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    if algo not in ("ppo", "a2c") and action_shape(problem.action_space):
        raise NotApplicableError(f"{algo} cannot choose a vector of flags; use ppo or a2c")
    if algo in ("masked-ppo", "dqn") and not choices:
        raise NotApplicableError(
            f"{algo} needs discrete actions, and these are not; use ppo, a2c or sac"
        )
    if algo == "sac" and choices:
        raise NotApplicableError(
            "sac needs continuous actions, and these are not; use ppo, a2c or dqn"
        )

    defaults, share = _ALGORITHMS[algo]
    redundant = sum(problem.observation_blocks[name] for name in problem.redundant_blocks)
    is_small = problem.observation_space.shape[0] - redundant <= _SMALL_OBSERVATION
    fitted: dict[str, Any] = {"steps": int(share * (500_000 if is_small else 2_000_000))}
    if isinstance(task, HasOwnRecipe) and algo not in _OFF_POLICY_ALGORITHMS:
        fitted |= task.learner_settings
    recipe = Recipe.parse(defaults | fitted | settings | {"algo": algo})
    if recipe.imitate and not recipe.is_on_policy:
        raise InputError("imitate is for ppo, masked-ppo and a2c")

    rollout = min(recipe.rollout_steps, recipe.steps)
    envs = max(min(recipe.envs, recipe.steps // rollout, _BATCH_BYTES // task.bytes_per_episode), 1)
    if recipe.is_on_policy and envs * rollout < 2 * recipe.minibatches:
        raise InputError("envs × rollout_steps should be at least twice minibatches")
    steps = recipe.steps - recipe.steps % (envs * rollout)
    return recipe.model_copy(update={"steps": steps, "envs": envs, "rollout_steps": rollout})
