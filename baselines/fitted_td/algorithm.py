"""`fitted-td` as an algorithm: where it applies, its options, and its saved form."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from baselines import needs
from baselines.network.mean_field import MeanField
from rmgym import Algorithm
from rmgym.core import (
    Count,
    HasInstances,
    NotApplicableError,
    Positive,
    Share,
    StrDict,
)
from rmgym.runs import dump_tensors, load_tensors, naming_damage

_EPISODES = 128  # of a round
# The default steps are this much work. A step evaluates V after each route, and the rest of it
# takes as long as 15 routes do.
_WORK = 160_000_000
_VALIDATED_STEPS = 400_000


class FittedTD(Algorithm):
    """Learn the value of the time and the seats left, on one network whose demand is known.

    It uses the model of demand, and starts from one `mean-field` solve.
    """

    takes_any_scenario = True
    has_a_good_start = True

    def __init__(
        self,
        scenario: Any,
        steps: Count | None = None,
        width: Annotated[Count, Field(le=1024)] = 32,
        learning_rate: Positive = 0.02,
        td_lambda: Share = 0.75,
    ) -> None:
        if isinstance(scenario.task, HasInstances):
            raise NotApplicableError("learns the values of one network, and this is a set of them")
        problem = needs.products(scenario.task.problem)
        if needs.stream(problem) is not problem.forecast or problem.fair or problem.guarantee:
            raise NotApplicableError(
                "learns a value of the time and the seats left. With uncertain demand, fairness or"
                " a guarantee, the value depends on the past too"
            )
        needs.true_model(scenario)
        self._start = MeanField(problem, solves=1)
        horizon = self._start.model.steps
        steps = steps or _WORK // (len(np.unique(problem.usage, axis=1).T) + 15)
        self._round: int = _EPISODES * horizon
        super().__init__(scenario, max(steps // self._round, 1) * self._round)
        self.validation_episodes = max(_VALIDATED_STEPS // horizon, self.validation_episodes)
        self._width = width
        self._learning_rate = learning_rate
        self._td_lambda = td_lambda
        self._resumed: StrDict = {"steps": 0}

    def train(self, seed: int, callback: Callable[[int], bool]) -> int:
        from baselines.fitted_td.learning import Learner

        self._learner = learner = Learner(self._start, self._width, seed)
        if steps := self._resumed["steps"]:
            learner.value.load_state_dict(self._resumed["value"])
            learner.optimiser.load_state_dict(self._resumed["optimiser"])
        self._steps_done = int(steps)
        while callback(self._steps_done) and self._steps_done < self.steps:
            rate = self._learning_rate * (1 - self._steps_done / self.steps)
            learner.improve(self._steps_done // self._round, _EPISODES, self._td_lambda, rate)
            self._steps_done += self._round
        return self._steps_done

    def checkpoint(self) -> StrDict:
        return {
            "value": self._learner.value.state_dict(),
            "optimiser": self._learner.optimiser.state_dict(),
            "steps": self._steps_done,
        }

    def resume(self, checkpoint: StrDict) -> None:
        self._resumed = checkpoint

    def save(self) -> bytes:
        return dump_tensors(self._learner.value.state_dict())

    @classmethod
    def load(cls, model: bytes, problem: Any, record: StrDict) -> Any:
        with naming_damage("its model"):
            saved = load_tensors(model)
        from baselines.fitted_td.value import Greedy

        return type(cls.__name__, (Greedy,), {"saved": saved})
