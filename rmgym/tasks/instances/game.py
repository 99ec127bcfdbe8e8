"""The Game of a set of instances, which steps ordinary booking Games in one compiled call.

An *instance* is one booking problem, with its own network and demand. A *group* is a booking Game
on one instance, with a *row* for each episode. Its `part.env_indices` has the env that is playing
each row, or -1.

Drawing episodes takes Python, so it is done for many at once. When an env comes to a new instance,
the next episodes of all the envs that will follow it there are drawn too, and wait in the same
group. A group is dropped once all its rows have been played.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numba.typed import List

from rmgym.core import (
    Array,
    Bools,
    Branching,
    Floats,
    Game,
    HasInstances,
    HasLuck,
    Ints,
    Keys,
    LuckMeter,
    Observations,
    Reward,
    Solve,
    Task,
    each_part,
    read_only,
)
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.booking import BookingGame, FactsEncoder, answer, observe
from rmgym.tasks.common import PlainTuple
from rmgym.tasks.instances.problem import Part, SetProblem, SetView, by_env


class Instance(NamedTuple):
    """An instance that is ready to play."""

    task: Task
    name: str
    #: Rewards are divided by this.
    reward_unit: float
    encoder: FactsEncoder


@dataclass(eq=False)
class _Group:
    """An instance with its number, its booking game, and what agents may see of that."""

    number: int
    instance: Instance
    game: BookingGame
    part: Part
    #: How many of its rows are in play, or wait to be.
    rows_left: int

    def as_arrays(self) -> PlainTuple | None:
        """Return the group for compiled code, or None if its rules or its forecast need Python."""
        encoder = self.instance.encoder
        if (rules := self.game.as_arrays()) is None or encoder.forecast is None:
            return None
        # All groups must have one type, and a copy or a pickle makes arrays writable.
        forecast = each_part(lambda x: read_only(x) if np.ndim(x) else x, encoder.forecast)
        return self.part.env_indices, self.instance.reward_unit, rules, encoder.constants, forecast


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
        self.instances = np.zeros(num_envs, int)
        self._groups: list[_Group] = []
        self._parts: list[Part] = []
        #: The group and row of each env's present episode, and of its next if that is drawn.
        self._playing: dict[int, tuple[_Group, int]] = {}
        self._drawn: dict[int, tuple[_Group, int]] = {}
        #: The instance of each env's next episode, or -1 if that is drawn.
        self._upcoming = np.full(num_envs, -1)
        #: The groups for compiled code: None until they are needed, and False if one needs Python.
        self._arrays: Any = None
        self._view = SetView(problem, self._parts, self)

    def __getstate__(self) -> object:
        return vars(self) | {"_arrays": None}

    def _shared(self) -> Iterable[object]:
        yield from (self._schedule, self._build)
        for group in self._groups:
            yield from (group.instance, group.part.problem, group.part.observed)
            yield from group.game._shared()

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._upcoming[env_indices] = -1
        seeds = self.seeds[env_indices]
        episodes = self.episodes[env_indices]
        numbers = self._schedule.instance_numbers(seeds, episodes)
        undrawn = defaultdict(list)
        for env_index, number in zip(env_indices.tolist(), numbers.tolist(), strict=True):
            if not self._is_drawn(env_index):
                undrawn[number].append(env_index)
        for number, own in undrawn.items():
            self._draw(number, own, lambda game: game.start(np.arange(game.size)))
        self._move(env_indices)
        self._upcoming[env_indices] = self._schedule.instance_numbers(seeds, episodes + 1)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        (group,) = origin._groups

        def start(game: BookingGame) -> None:
            game.agent_keys[:] = self.agent_keys
            game.start_branch(group.game, key)

        self._draw(group.number, [0], start)
        self._move(np.arange(1))

    def _is_drawn(self, env_index: int) -> bool:
        """Return whether the episode that an env is to start waits. A reset may ask for another."""
        if env_index not in self._drawn:
            return False
        group, row = self._drawn[env_index]
        drawn = group.game.seeds[row], group.game.episodes[row]
        if drawn != (self.seeds[env_index], self.episodes[env_index]):
            self._release(*self._drawn.pop(env_index))
        return env_index in self._drawn

    def _draw(self, number: int, own: list[int], start: Callable[[BookingGame], None]) -> None:
        """Make a group with the present episodes of `own`, and the next ones of the followers."""
        followers = np.flatnonzero(self._upcoming == number)
        self._upcoming[followers] = -1
        env_indices = own + followers.tolist()
        alike = [group.instance for group in self._groups if group.number == number]
        instance = alike[0] if alike else self._build(number)
        game: Any = instance.task.game(len(env_indices), self._reward)
        game.seeds[:] = self.seeds[env_indices]
        game.episodes[:] = self.episodes[env_indices]
        game.episodes[len(own) :] += 1
        start(game)
        game.pause()
        is_whole = own == list(range(self.size))
        part = Part(instance.name, game.problem, game.view(), np.full(game.size, -1), is_whole)
        group = _Group(number, instance, game, part, game.size)
        self._groups.append(group)
        self._parts.append(part)
        self._drawn |= {env_index: (group, row) for row, env_index in enumerate(env_indices)}
        if isinstance(self._arrays, list | List):
            self._add_arrays(group)

    def _move(self, env_indices: Ints) -> None:
        """Move each env from its last episode to the one that has been drawn for it."""
        arrivals = defaultdict(list)
        for env_index in env_indices.tolist():
            if env_index in self._playing:
                self._release(*self._playing[env_index])
            group, row = self._playing[env_index] = self._drawn.pop(env_index)
            arrivals[group].append((env_index, row))
        for group, pairs in arrivals.items():
            own, rows = np.array(pairs).T.copy()
            group.game.resume(rows)
            group.part.env_indices[rows] = own
            self.instances[own] = group.number
            self.hindsight[own] = group.game.hindsight[rows]
            if self.mask is not None:
                self.mask[own] = group.game.mask.take(rows, axis=0)  # type: ignore[union-attr]
        self.done[env_indices] = self.value[env_indices] = self.losses[env_indices] = 0

    def _release(self, group: _Group, row: int) -> None:
        """Give up a row, and drop its group if that was the last."""
        group.part.env_indices[row] = -1
        group.rows_left -= 1
        if not group.rows_left:
            index = self._groups.index(group)
            del self._groups[index], self._parts[index]
            if isinstance(self._arrays, list | List):
                _drop(self._arrays, index)

    def _add_arrays(self, group: _Group) -> None:
        if self._arrays is False or (arrays := group.as_arrays()) is None:
            self._arrays = False
        elif self._arrays is None:
            self._arrays = _new_list(arrays)
        else:
            _append(self._arrays, arrays)

    def _is_compiled(self) -> bool:
        """Return whether compiled code can take all the groups, which `_arrays` then holds."""
        for group in self._groups if self._arrays is None else ():
            self._add_arrays(group)
        return self._arrays is not False

    def step(self, actions: Array) -> Floats:
        if not self.pays_regret and self._is_compiled():
            return _step_all(self._arrays, actions, self.done, self.value, self.mask)
        results = []
        for group in self._groups:
            game = group.game
            rewards = game.step(actions[group.part.env_indices]) / group.instance.reward_unit
            masks = () if game.mask is None else (game.mask,)
            results.append((rewards, game.done, game.value, game.losses, *masks))
        rewards, self.done[:], self.value[:], self.losses[:], *masks = by_env(self._parts, results)
        if self.mask is not None:
            self.mask[:] = masks[0]
        return np.asarray(rewards)

    def observe(self) -> Observations:
        if self.problem.observation == "flat" or not self._is_compiled():
            return self._view.observation()  # type: ignore[no-any-return]
        return self.problem.observed(self.size, _observe_all, self._arrays)  # type: ignore[no-any-return]

    def luck_meter(self, solve: Solve) -> LuckMeter:
        return _GroupedLuck([group.game.luck_meter(solve) for group in self._groups], self._parts)

    def view(self) -> SetView:
        return self._view

    def text(self, env_index: int) -> str:
        group, row = self._playing[env_index]
        return f"instance {group.instance.name}, {group.game.text(row)}"

    def image(self, env_index: int) -> Array:
        group, row = self._playing[env_index]
        return group.game.image(row)


@dataclass
class _GroupedLuck(LuckMeter):
    """A meter for each group's game."""

    _meters: list[LuckMeter]
    _parts: list[Part]

    def note(self, actions: Array) -> None:
        for meter in self._meters:
            meter.note(actions)  # a booking meter ignores `actions`, and reads its game's sales

    def terms(self) -> Floats:
        return np.asarray(by_env(self._parts, [meter.terms() for meter in self._meters]))

    def reference_actions(self) -> Array:
        return np.asarray(by_env(self._parts, [each.reference_actions() for each in self._meters]))


@compiled
def _step_all(groups: Any, actions: Ints, done: Bools, value: Floats, mask: Any) -> Floats:
    """Step every group by the booking rules, and copy each row's results to its env."""
    rewards = np.empty(len(actions))
    for group in groups:
        env_indices, unit, (buffer, network, arrays, ledger), _, _ = no_refcount(group)
        earned = np.empty(len(env_indices))
        answer(actions[env_indices], buffer, -1, network, arrays, ledger, earned)
        for row, env_index in enumerate(env_indices):
            if env_index >= 0:
                rewards[env_index] = earned[row] / unit
                done[env_index] = ledger[0][row]
                value[env_index] = ledger[1][row]
                mask[env_index, 1] = arrays[-1][row, 1]
    return rewards


@compiled
def _observe_all(groups: Any, rows: Observations | None, graph: PlainTuple | None) -> None:
    for group in groups:
        env_indices, _, rules, constants, forecast = no_refcount(group)
        observe(rules[2], constants, forecast, None, env_indices, rows, graph)


# A typed list's own methods would be compiled again in each process, and these are cached.


@compiled
def _new_list(first: PlainTuple) -> Any:
    groups = List()
    groups.append(first)
    return groups


@compiled
def _append(groups: Any, group: PlainTuple) -> None:
    groups.append(group)


@compiled
def _drop(groups: Any, index: int) -> None:
    groups.pop(index)
