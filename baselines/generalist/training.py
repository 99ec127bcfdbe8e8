"""The algorithm that trains a generalist: imitation of `mean-field`, and then policy iteration.

The generalist is a neural network that predicts a booking request's *cost*: the later revenue that
a sale gives up. It first learns the costs that the `mean-field` baseline, the *teacher*, computes.
The teacher is *trusted* on instances with short routes, where no product uses more than two
resources. On other instances, costs are measured by *rollouts*, which play out both accepting and
rejecting under the current policy.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from baselines import needs
from baselines.generalist.examples import Examples, from_rollouts, from_teacher
from baselines.generalist.network import Model, shipped
from baselines.generalist.policy import Generalist, LogGeneralist, traits_of
from baselines.network.mean_field import MeanField
from rmgym import Algorithm
from rmgym.core import FIRST_TRAINING_SEED, Game, NotApplicableError, StrDict, Task, Whole
from rmgym.scenarios import load_scenario
from rmgym.tasks.instances import InstanceSet
from rmgym.tasks.log import LogProblem

# The episodes on each instance: for the teacher to play, and for rollouts.
_TAUGHT_EPISODES = 4
_ROLLED_EPISODES = 12
# If rollouts are needed, the teacher gets this share of the steps. The other steps are split over
# `_ROUNDS` rounds of rollouts, each followed by a fit.
_TAUGHT_SHARE = 0.6
_ROUNDS = 3
# (epochs, peak learning rate) for a fit from random weights, and for fine-tuning.
_FROM_SCRATCH, _FINE = (30, 3e-3), (4, 4e-4)
# Training stops asking the teacher after this many instances in a row that it could not teach.
_PATIENCE = 50


class Training(Algorithm):
    """The generalist's own training, on from the shipped weights or from scratch.

    The shipped weights are those that come with rmgym. A training step is one request whose cost is
    learned. Where no product takes more than two resources, the cost is the one that `mean-field`
    gives. On other instances `mean-field` is weaker, so it is used only to start a run from
    scratch. Rounds of policy iteration follow there, in which the cost is the later revenue that a
    sale loses when both accepting and rejecting are played out.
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
        needs.true_model(scenario)
        self._is_from_scratch = scratch
        self._done = 0
        self._traits = [] if scratch else list(shipped().trained_on)

    def train(self, seed: int, callback: Callable[[int], bool]) -> int:
        from baselines.generalist import fitting

        is_new = self._is_from_scratch
        self._weights = fitting.first_weights(seed) if is_new else shipped().weights
        self._callback = callback
        self._run_seed = seed
        self._turn = -1
        with suppress(_StoppedError):
            taught, trusted, untrusted = self._ask_teacher()
            start = fitting.fitted(self._weights, taught, [], *(_FROM_SCRATCH if is_new else _FINE))
            self._weights = start
            rolled = []
            # `goal` is the step count that ends a round. With nothing untrusted, there are no
            # rounds.
            for goal in np.linspace(self._done, self.steps, 1 + _ROUNDS * bool(untrusted))[1:]:
                while self._done < goal:
                    task = self._next_instance()
                    if _has_short_routes(task) in untrusted:
                        game = self._new_game(task, _ROLLED_EPISODES)
                        rolled.append(self._counted(from_rollouts(self._policy_for(task), game)))
                # Each fit starts from the same weights, so that none learns the noise twice.
                self._weights = fitting.fitted(start, trusted, rolled, *_FINE)
        return self._done

    def _ask_teacher(self) -> tuple[list[Examples], list[Examples], set[bool]]:
        """Return all the teacher's examples, the trusted ones, and which instances need rollouts.

        The last is a set of values of `_has_short_routes`. It holds False if an instance with long
        routes came up, and True if the teacher refused an instance with short routes.
        """
        taught = []
        trusted = []
        untrusted = set[bool]()
        idle = 0
        while self._done < self.steps * (_TAUGHT_SHARE if untrusted else 1) and idle < _PATIENCE:
            task = self._next_instance()
            is_short = _has_short_routes(task)
            teacher = _teacher_for(task) if is_short or self._is_from_scratch else None
            idle = 0 if teacher else idle + 1
            if teacher:
                game = self._new_game(task, _TAUGHT_EPISODES)
                taught.append(self._counted(from_teacher(self._policy_for(task), teacher, game)))
            if teacher and is_short:
                trusted.append(taught[-1])
            else:
                untrusted.add(is_short)
        return taught, trusted, untrusted

    def _next_instance(self) -> Task:
        """Return the next instance of a set, or else the scenario's only one."""
        self._turn += 1
        task: Task = self.scenario.task
        if not isinstance(task, InstanceSet):
            return task
        instance = task.scenario_of(task.in_turn(self._run_seed, self._turn))
        return load_scenario(instance).for_training().task

    def _new_game(self, task: Task, num_envs: int) -> Game:
        """Return a started Game, whose episodes no other turn has."""
        game = task.game(num_envs, "value")
        game.start_all(FIRST_TRAINING_SEED + self._run_seed, self._turn * _ROLLED_EPISODES)
        return game

    def _policy_for(self, task: Task) -> Any:
        """Return the Generalist with the present weights, and note the instance's traits."""
        self._traits.append(traits_of(needs.products(task.problem)))
        return _with_model(Generalist, Model(self._weights, np.zeros((2, 0))))(task.problem)

    def _counted(self, examples: Examples) -> Examples:
        """Count the examples as steps, and return them, unless the callback says to stop."""
        self._done += max(len(examples.costs), 10)  # so it ends, even if no request is in doubt
        if self._done < self.steps and not self._callback(self._done):
            raise _StoppedError
        return examples

    def save(self) -> bytes:
        ranges = np.min(self._traits, axis=0), np.max(self._traits, axis=0)
        return Model(self._weights, np.array(ranges)).to_bytes()

    @classmethod
    def load(cls, model: bytes, problem: Any, record: StrDict) -> Any:
        kind = LogGeneralist if isinstance(problem, LogProblem) else Generalist
        return _with_model(kind, Model.from_bytes(model))


class _StoppedError(Exception):
    """The callback has asked for training to stop."""


def _with_model(kind: type, model: Model) -> Any:
    """Return a subclass of an agent that plays `model` in place of the shipped one."""
    return type(kind.__name__, (kind,), {"model": model})


def _has_short_routes(task: Task) -> bool:
    """Return whether no product takes more than two resources."""
    return bool((needs.products(task.problem).usage > 0).sum(axis=0).max() <= 2)


def _teacher_for(task: Task) -> MeanField | None:
    """Return `mean-field`, or None if it refuses the instance, or is slow on its long routes."""
    try:
        teacher = MeanField(task.problem)
    except NotApplicableError:
        return None
    return None if teacher.is_slow and not _has_short_routes(task) else teacher
