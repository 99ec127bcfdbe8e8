"""The settings that PPO is trained with."""

from dataclasses import dataclass, field

from rmgym.core.errors import InputError, unknown
from rmgym.core.game import Task
from rmgym.core.params import whole_number

ALGORITHMS = ("ppo", "masked-ppo")

_SMALL_OBSERVATION = 12
_MOST_STEPS = 10**12
_BATCH_BYTES = 2**30


@dataclass(frozen=True)
class Recipe:
    algo: str
    steps: int
    envs: int
    rollout_steps: int = 32
    minibatches: int = 4
    epochs: int = 4
    learning_rate: float = 2e-3  # at the start; it falls in a straight line to 0
    gae_lambda: float = 0.8
    entropy: float = 0.0
    layers: list[int] = field(default_factory=lambda: [64, 64])


def recipe_for(task: Task, algo: str | None = None, steps: int | None = None) -> Recipe:
    """Return the default recipe, with its steps rounded down to whole rollouts."""
    choices = getattr(task.problem.action_space, "n", 0)
    algo = algo or ("masked-ppo" if choices > 2 else "ppo")
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    if algo == "masked-ppo" and not choices:
        raise InputError("masked-ppo needs discrete actions, and these are continuous; use ppo")
    if steps is None:
        is_small = task.problem.observation_space.shape[0] <= _SMALL_OBSERVATION
        steps = 500_000 if is_small else 3_000_000
    steps = whole_number("steps", steps, 2 * Recipe.minibatches, _MOST_STEPS)
    rollout_steps = min(Recipe.rollout_steps, steps // Recipe.minibatches * Recipe.minibatches)
    envs = max(min(128, steps // rollout_steps, _BATCH_BYTES // task.bytes_per_episode), 1)
    return Recipe(algo, steps - steps % (envs * rollout_steps), envs, rollout_steps)
