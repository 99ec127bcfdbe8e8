"""The validations of a run, and which of its models is kept."""

from dataclasses import dataclass, field
from typing import Any

from rmgym.core import SEEDS, Floats, Game, Task, estimate

CHECKS = 10

_VALIDATION_SEED = SEEDS - 2
_BATCH_BYTES = 2**28


def validation_game(task: Task, episodes: int) -> Game:
    """Start episodes that neither training nor the final evaluation meets."""
    game = task.game(max(min(episodes, _BATCH_BYTES // task.bytes_per_episode), 1), "value")
    game.start_all(_VALIDATION_SEED)
    return game


@dataclass
class TrainingHistory:
    """How training has gone. It is saved, so that a run can go on from where it stopped."""

    #: At each check: the steps, the regret of recent training episodes, and the validation regret.
    checks: list[dict[str, Any]] = field(default_factory=list)
    #: The steps at which the model that is kept was taken.
    kept: int = 0
    best_regrets: list[float] = field(default_factory=list)

    @property
    def steps(self) -> int:
        """Those at the last check."""
        return self.checks[-1]["steps"] if self.checks else 0

    def add(self, steps: int, training: float | None, regrets: Floats) -> bool:
        """Record a check, and return whether to keep its model.

        The last is kept of those within a standard error of the best, as a smaller lead is luck.
        """
        mean, margin = estimate(regrets)
        self.checks.append(
            {"steps": steps, "training": training, "validation": mean, "margin": margin}
        )
        behind = estimate(regrets - (self.best_regrets or regrets))
        if behind.mean <= 0:
            self.best_regrets = regrets.tolist()
        if is_kept := behind.mean <= (behind.margin or 0) / 2:
            self.kept = steps
        return is_kept
