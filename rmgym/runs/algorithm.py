"""The Algorithm protocol: a way to train an agent, which `train` and sweeps find by name."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from rmgym.core import Floats
from rmgym.runs.named_code import described

#: NumPy's legacy generator, which most libraries seed, takes no more.
MAX_SEED = 2**32 - 1

_SEEDS_APART = 1_000_003


def seed_for_training(seed: int) -> int:
    """Return a seed that is far from `seed`, whose episodes an agent is judged on."""
    return (seed + 1) * _SEEDS_APART % MAX_SEED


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
    def load(cls, model: bytes, problem: Any, record: dict[str, Any]) -> Any:
        """Return the agent: a function, a torch module, a model with `predict`, or an Agent.

        Args:
            model: What `save` returned. It may come from a stranger, so run no pickle of it.
            problem: The problem to play, as an Agent gets it.
            record: The content of run.json. The options are under "recipe".
        """

    def checkpoint(self) -> dict[str, Any] | None:
        """If it can go on after a stop, return its state, as tensors and plain data."""
        return None

    def resume(self, checkpoint: dict[str, Any]) -> None:  # noqa: B027 - only with `checkpoint`
        """Make the next `train` go on from where it was stopped.

        Args:
            checkpoint: What `checkpoint` returned.
        """

    # The rest is for rmgym's own algorithms, whose stored runs fix these ways.

    _is_stable_baselines = False

    def _settings(self, name: str, options: dict[str, Any]) -> dict[str, Any]:
        return {"algo": name, **described(options), "steps": self.steps}

    def _seed(self, seed: int) -> int:
        return seed_for_training(seed)

    def _validation_regrets(self) -> Floats | None:
        """With None, the saved model is loaded and played."""
        return None
