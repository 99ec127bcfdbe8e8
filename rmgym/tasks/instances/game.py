"""The Game of a set of instances, which holds an ordinary booking Game for each instance in play.

An *instance* is one booking problem, with its own network and demand. The envs that are on one
instance form a *group*, and each has a *row* in that group's game. When an env starts an episode,
it moves to a free row of its new instance's group. A group's `part.env_indices` has the env in each
row, or -1 if the row is free.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from rmgym.core import (
    Array,
    Branching,
    Floats,
    Game,
    HasInstances,
    HasLuck,
    Ints,
    Keys,
    LuckMeter,
    Reward,
    Solve,
    Task,
)
from rmgym.tasks.booking import BookingGame
from rmgym.tasks.instances.problem import Part, SetProblem, SetView


class Instance(NamedTuple):
    """An instance that is ready to play."""

    task: Task
    name: str
    #: Rewards are divided by this.
    reward_unit: float


class _Group(NamedTuple):
    """An instance with its number, its booking game, and what agents may see of that."""

    number: int
    instance: Instance
    game: BookingGame
    part: Part


class GroupedGame(Game, Branching, HasLuck):
    """A batch whose envs are on many instances.

    `schedule` gives the number of each episode's instance, and `build` makes one from its number.
    """

    loss_kinds = BookingGame.loss_kinds
    problem: SetProblem
    instances: Ints

    def __init__(
        self,
        problem: SetProblem,
        schedule: HasInstances,
        build: Callable[[int], Instance],
        num_envs: int,
        reward: Reward,
    ) -> None:
        super().__init__(problem, num_envs, reward)
        self._schedule = schedule
        self._build = build
        self._reward = reward
        self.instances = np.zeros(num_envs, np.int64)
        self._groups: list[_Group] = []
        self._parts: list[Part] = []
        #: Each env's place among the rows of all groups, end to end.
        self._places = np.zeros(num_envs, np.int64)
        self._view = SetView(problem, self._parts, self._places, self)

    def _shared(self) -> Iterable[object]:
        yield from (self._schedule, self._build)
        for group in self._groups:
            yield from (group.instance, group.part.problem, group.part.observed)
            yield from group.game._shared()

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        numbers = self._schedule.instance_numbers(
            self.seeds[env_indices], self.episodes[env_indices]
        )
        self._assign_rows(env_indices, numbers, lambda game, rows: game.start(rows))

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        (group,) = origin._groups

        def start(game: BookingGame, rows: Ints) -> None:
            game.agent_keys[:] = self.agent_keys
            game.start_branch(group.game, key)

        self._assign_rows(np.arange(1), origin.instances, start)

    def _assign_rows(
        self, env_indices: Ints, numbers: Ints, start: Callable[[Any, Ints], None]
    ) -> None:
        """Move each env to a free row of its instance's group, and start its episode there."""
        if not len(env_indices):
            return
        is_leaving = np.zeros(self.size + 1, np.bool_)  # the last entry is for free rows, at -1
        is_leaving[env_indices] = True
        for part in self._parts:
            part.env_indices[is_leaving[part.env_indices]] = -1
        self.instances[env_indices] = numbers
        for number in dict.fromkeys(numbers.tolist()):
            own = env_indices[numbers == number]
            group = self._group_with_room(number, len(own))
            game = group.game
            rows = np.flatnonzero(group.part.env_indices < 0)[: len(own)]
            group.part.env_indices[rows] = own
            game.seeds[rows] = self.seeds[own]
            game.episodes[rows] = self.episodes[own]
            start(game, rows)
            self.hindsight[own] = game.hindsight[rows]
        self._arrange()
        self._gather()

    def _group_with_room(self, number: int, count: int) -> _Group:
        """Return a group on this instance that has `count` free rows, making one if none has."""
        alike = [group for group in self._groups if group.number == number]
        for group in alike:
            if (group.part.env_indices < 0).sum() >= count:
                return group
        instance = alike[0].instance if alike else self._build(number)
        # Make room for all the envs that meet the same instances. The others may come a bit later.
        rows = max(count, -(-self.size // self._schedule.lanes))
        game: Any = instance.task.game(rows, self._reward)
        part = Part(instance.name, game.problem, game.view(), np.full(rows, -1))
        self._groups.append(_Group(number, instance, game, part))
        return self._groups[-1]

    def _arrange(self) -> None:
        """Drop the groups that no env plays, and lay the others' rows end to end."""
        self._groups = [group for group in self._groups if group.part.env_indices.max() >= 0]
        self._parts[:] = [group.part for group in self._groups]
        env_indices = np.concatenate([part.env_indices for part in self._parts])
        ends = np.cumsum([len(part.env_indices) for part in self._parts]).tolist()
        self._spans = list(map(slice, [0, *ends], ends))
        taken = np.flatnonzero(env_indices >= 0)
        self._places[env_indices[taken]] = taken
        units = [group.instance.reward_unit for group in self._groups]
        self._reward_units = np.repeat(units, np.diff([0, *ends]))[self._places]

    def step(self, actions: Array) -> Floats:
        by_row = np.zeros(self._spans[-1].stop, actions.dtype)
        by_row[self._places] = actions
        groups = zip(self._groups, self._spans, strict=True)
        rewards = np.concatenate([group.game.step(by_row[span]) for group, span in groups])
        self._gather()
        return np.asarray(rewards[self._places] / self._reward_units)

    def _gather(self) -> None:
        """Copy each env's results from its group's game into this game's arrays."""
        for name in ("done", "value", "mask", "losses"):
            if (ours := getattr(self, name)) is not None:
                theirs = np.concatenate([getattr(group.game, name) for group in self._groups])
                theirs.take(self._places, axis=0, out=ours, mode="clip")

    def luck_meter(self, solve: Solve) -> LuckMeter:
        return _GroupedLuck([group.game.luck_meter(solve) for group in self._groups], self._places)

    def view(self) -> SetView:
        return self._view

    def _row_of(self, env_index: int) -> tuple[_Group, int]:
        """Return an env's group, and its row there."""
        group = next(group for group in self._groups if env_index in group.part.env_indices)
        return group, group.part.env_indices.tolist().index(env_index)

    def text(self, env_index: int) -> str:
        group, row = self._row_of(env_index)
        return f"instance {group.instance.name}, {group.game.text(row)}"

    def image(self, env_index: int) -> Array:
        group, row = self._row_of(env_index)
        return group.game.image(row)


class _GroupedLuck(LuckMeter):
    """A meter for each group's game. `places` has each env's row, with the groups end to end."""

    def __init__(self, meters: list[LuckMeter], places: Ints) -> None:
        self._meters = meters
        self._places = places

    def note(self, actions: Array) -> None:
        for meter in self._meters:
            meter.note(actions)  # a booking meter ignores `actions`, and reads its game's sales

    def terms(self) -> Floats:
        return np.concatenate([meter.terms() for meter in self._meters])[self._places]

    def reference_actions(self) -> Array:
        return np.concatenate([meter.reference_actions() for meter in self._meters])[self._places]
