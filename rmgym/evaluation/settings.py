"""The settings of an evaluation, which are checked before any work starts."""

from dataclasses import dataclass

from rmgym.core import FIRST_TRAINING_SEED, HasInstances, limits, whole_number
from rmgym.scenarios import Scenario
from rmgym.system import MAX_WORKERS

_EPISODES = 1000


@dataclass
class EvaluationSettings:
    """Which episodes to play, and how. The first six are arguments of `rmgym.evaluate`."""

    episodes: int | None
    seed: int
    workers: int = 1
    exact: bool | None = None
    progress: bool = False
    raw: bool = False
    #: Whether to keep decisions and find where regret arose, which can be most of the work.
    split_regret: bool = True
    #: How many cores the baselines may use, where that pays.
    cores: int = 1

    def __post_init__(self) -> None:
        if self.episodes is not None:
            self.episodes = whole_number("episodes", self.episodes, 1, limits.EPISODES)
        self.seed = whole_number("seed", self.seed, 0, FIRST_TRAINING_SEED - 1)
        self.workers = whole_number("workers", self.workers, 1, MAX_WORKERS)

    def count_for(self, scenario: Scenario) -> int:
        """Return how many episodes to play on this scenario."""
        # To play an episode of the data twice would only make the intervals falsely narrow.
        if (names := scenario.episode_names) is not None:
            return len(names[: self.episodes])
        # By default, each instance of a small set gets as many episodes as the others.
        count = scenario.task.count if isinstance(scenario.task, HasInstances) else None
        # `-a % b` is what rounds a up to a multiple of b.
        usual = _EPISODES + -_EPISODES % count if count and count <= _EPISODES else _EPISODES
        return self.episodes or usual
