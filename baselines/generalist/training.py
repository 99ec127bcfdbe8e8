"""The algorithm that trains a generalist: imitation, and then policy iteration."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from baselines import needs
from baselines.generalist.examples import Examples, from_rollouts, from_teacher
from baselines.generalist.network import Model, shipped
from baselines.generalist.policy import Generalist, LogGeneralist, traits_of
from baselines.network.mean_field import MeanField
from rmgym import Algorithm
from rmgym.core import FIRST_TRAINING_SEED, Game, NotApplicableError, Task, Whole
from rmgym.scenarios import load_scenario
from rmgym.tasks.instances import InstanceSet
from rmgym.tasks.log import LogProblem

_TAUGHT_EPISODES = 4
_ROLLED_EPISODES = 12
_TAUGHT_SHARE = 0.6
_ROUNDS = 3
# How often each example is drawn in a fit, on average, and the highest learning rate.
_FROM_SCRATCH, _FINE = (30, 3e-3), (4, 4e-4)
# It stops asking the teacher after so many instances in a row that it could not teach.
_PATIENCE = 50

_Games = Iterator[tuple[Task, Callable[[int], Game]]]


class Training(Algorithm):
    """The generalist's own training, on from the shipped weights or from scratch.

    A step is one request whose cost is learned. Where no product takes more than two resources,
    that cost is the one that `mean-field` gives. Elsewhere the teacher is weaker, and only gives a
    start from scratch. Rounds of policy iteration follow, in which the cost is the revenue that a
    sale loses when both answers are played out.
    """

    takes_any_scenario = True

    def __init__(
        self,
        scenario: Any,
        steps: Annotated[Whole, Field(ge=100)] = 200_000,
        scratch: bool = False,
    ) -> None:
        super().__init__(scenario, steps)
        problem = scenario.task.problem
        needs.distribution(needs.products(getattr(problem, "example", problem)))
        self._is_from_scratch = scratch
        self._done = 0
        self._traits = [] if scratch else list(shipped().trained_on)

    def train(self, seed: int, callback: Callable[[int], bool]) -> int:
        from baselines.generalist import fitting

        is_new = self._is_from_scratch
        self._weights = fitting.first_weights(seed) if is_new else shipped().weights
        self._callback, games = callback, self._games(seed)
        with suppress(_StoppedError):
            taught, trusted, untrusted = self._ask_teacher(games)
            start = fitting.fitted(self._weights, taught, [], *(_FROM_SCRATCH if is_new else _FINE))
            self._weights = start
            rolled = list[Examples]()
            for goal in np.linspace(self._done, self.steps, 1 + _ROUNDS * bool(untrusted))[1:]:
                while self._done < goal:
                    task, start_game = next(games)
                    if _has_short_routes(task) in untrusted:
                        game = start_game(_ROLLED_EPISODES)
                        rolled.append(self._counted(from_rollouts(self._policy_for(task), game)))
                # Each fit starts from the same weights, so that none learns the noise twice.
                self._weights = fitting.fitted(start, trusted, rolled, *_FINE)
        return self._done

    def _ask_teacher(self, games: _Games) -> tuple[list[Examples], list[Examples], set[bool]]:
        """Return its examples, those to keep, and `_has_short_routes` of what needs rollouts."""
        taught = []
        trusted = []
        untrusted = set[bool]()
        idle = 0
        while self._done < self.steps * (_TAUGHT_SHARE if untrusted else 1) and idle < _PATIENCE:
            task, start_game = next(games)
            is_short = _has_short_routes(task)
            teacher = _teacher_for(task) if is_short or self._is_from_scratch else None
            idle = 0 if teacher else idle + 1
            if teacher:
                game = start_game(_TAUGHT_EPISODES)
                taught.append(self._counted(from_teacher(self._policy_for(task), teacher, game)))
            if teacher and is_short:
                trusted.append(taught[-1])
            else:
                untrusted.add(is_short)
        return taught, trusted, untrusted

    def _games(self, seed: int) -> _Games:
        """Yield instances without end, each with what starts so many new episodes on it."""
        whole = self.scenario.task
        for turn in count():
            task = whole
            if isinstance(whole, InstanceSet):
                task = (
                    load_scenario(whole.scenario_of(whole.in_turn(seed, turn))).for_training().task
                )

            def start_game(size: int, task: Task = task, turn: int = turn) -> Game:
                game = task.game(size, "value")
                game.start_all(FIRST_TRAINING_SEED + seed, turn * _ROLLED_EPISODES)
                return game

            yield task, start_game

    def _policy_for(self, task: Task) -> Generalist:
        self._traits.append(traits_of(needs.products(task.problem)))
        return _with_model(Generalist, Model(self._weights, np.zeros((2, 0))))(task.problem)  # type: ignore[no-any-return]

    def _counted(self, examples: Examples) -> Examples:
        self._done += max(len(examples.costs), 10)  # so it ends, even if no request is in doubt
        if self._done < self.steps and not self._callback(self._done):
            raise _StoppedError
        return examples

    def save(self) -> bytes:
        ranges = np.min(self._traits, axis=0), np.max(self._traits, axis=0)
        return Model(self._weights, np.array(ranges)).to_bytes()

    @classmethod
    def load(cls, model: bytes, problem: Any, record: dict[str, Any]) -> Any:
        kind = LogGeneralist if isinstance(problem, LogProblem) else Generalist
        return _with_model(kind, Model.from_bytes(model))


class _StoppedError(Exception):
    pass


def _with_model(kind: type, model: Model) -> Any:
    return type(kind.__name__, (kind,), {"model": model})


def _has_short_routes(task: Task) -> bool:
    return bool((needs.products(task.problem).usage > 0).sum(axis=0).max() <= 2)


def _teacher_for(task: Task) -> MeanField | None:
    try:
        teacher = MeanField(task.problem)
    except NotApplicableError:
        return None
    return None if teacher.is_slow and not _has_short_routes(task) else teacher
