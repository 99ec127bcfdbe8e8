"""The Algorithm protocol: a way to train an agent, which `train` and sweeps find by name.

Beside it stands what every algorithm needs: its seeds, and the packages of the `train` extra.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from rmgym.core import SEEDS, Game, MissingExtraError, StrDict, Task, require_packages

#: The largest seed of NumPy's legacy generator, which most libraries seed.
MAX_SEED = 2**32 - 1
#: How many times a model is validated in the course of a run.
VALIDATIONS = 10

# Neighbouring seeds are spread this far apart, as libraries seed env k with seed + k.
_SEEDS_APART = 1_000_003
_VALIDATION_SEED = SEEDS - 2
_MAX_VALIDATION_BYTES = 2**28


def seed_for_training(seed: int) -> int:
    """Return the seed to train with. It is far from `seed`, whose episodes are for evaluation."""
    return (seed + 1) * _SEEDS_APART % MAX_SEED


def validation_game(task: Task, episodes: int) -> Game:
    """Return a started batch of episodes that neither training nor the final evaluation meets."""
    game = task.game(
        max(min(episodes, _MAX_VALIDATION_BYTES // task.bytes_per_episode), 1), "value"
    )
    game.start_all(_VALIDATION_SEED)
    return game


class Algorithm(ABC):
    """Trains an agent on a scenario, saves it, and loads it again.

    rmgym does the rest: it validates, keeps the best model, and writes the run's folder. Options
    are keyword arguments after `scenario`. The constructor should be quick, and raises
    NotApplicableError for a scenario that the algorithm cannot learn.

    Args:
        scenario: What to train on. `rmgym.make` and `rmgym.make_vec` take it.
        steps: How many steps of an environment to train for.
    """

    #: The mean regret of recent training episodes, for the progress line and the curve.
    recent_regret: float | None = None
    #: Whether `load` gives an Agent's class, which refuses for itself what it cannot play. If not,
    #: a run plays only scenarios with the spaces that it trained on.
    takes_any_scenario = False
    #: Whether its first model is a good policy, and `train` first calls `callback(0)`. That model
    #: is then validated too, and no worse one is kept.
    has_a_good_start = False
    #: How many episodes each model is validated on.
    validation_episodes = 500

    def __init__(self, scenario: Any, steps: int = 100_000) -> None:
        self.scenario = scenario
        self.steps = steps

    @abstractmethod
    def train(self, seed: int, callback: Callable[[int], bool]) -> int:
        """Train for about `steps` steps, and return how many it took.

        Args:
            seed: For all draws and episodes. It is far from the evaluation's.
            callback: Call it after each update with the steps so far. Stop if it returns false.
        """

    @abstractmethod
    def save(self) -> bytes:
        """Return the model as it is now."""

    @classmethod
    @abstractmethod
    def load(cls, model: bytes, problem: Any, record: StrDict) -> Any:
        """Return the agent: a function, a torch module, a model with `predict`, or an Agent.

        Args:
            model: What `save` returned. It may come from a stranger, so run no pickle of it.
            problem: The problem to play, as an Agent gets it.
            record: The content of run.json. The options are under "recipe".
        """

    def checkpoint(self) -> StrDict | None:
        """Return the state of training as tensors and plain data, or None if it cannot resume."""
        return None

    def resume(self, checkpoint: StrDict) -> None:  # noqa: B027 - only with `checkpoint`
        """Make the next `train` go on from where it was stopped.

        Args:
            checkpoint: What `checkpoint` returned.
        """


# Before this version, a crafted file could run code even through `weights_only`.
_FIRST_SAFE_TORCH = "2.10"


def require_extra() -> None:
    """Say what to install if the `train` extra is missing."""
    packages = "torch", "stable_baselines3", "sb3_contrib", "tensorboard"
    require_packages("training, or a trained run,", "train", *packages)


def require_training() -> None:
    """Require the `train` extra, with a version of torch that reads saved weights safely."""
    require_extra()
    import torch

    if torch.torch_version.TorchVersion(torch.__version__) < _FIRST_SAFE_TORCH:
        raise MissingExtraError(
            f"torch {torch.__version__} cannot read saved weights safely; install torch"
            f" {_FIRST_SAFE_TORCH} or later"
        )
