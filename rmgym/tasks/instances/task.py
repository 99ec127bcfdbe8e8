"""The arguments of a set of instances, and which instance each episode is played on."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from rmgym.core import (
    Game,
    HasInstances,
    InputError,
    Ints,
    Keys,
    Reward,
    Task,
    Whole,
    error_context,
    identity,
    whole_number,
)
from rmgym.tasks.booking import Network, SingleLeg
from rmgym.tasks.common import Observation, Sizes
from rmgym.tasks.instances.drawn import Drawn
from rmgym.tasks.instances.game import Built, GroupedGame
from rmgym.tasks.instances.generators import generated
from rmgym.tasks.instances.listed import Listed
from rmgym.tasks.instances.problem import SetProblem

_ENDLESS = 10**12
# An endless set is played this many instances at a time, so that baselines are set up less often.
_AT_A_TIME, _ROUNDS = 100, 10
# So many seeds in a row share `lanes` sequences of instances.
_SEEDS_THAT_SHARE = 1024
_GOLDEN_RATIO = 0x9E3779B97F4A7C15
# Of listed instances, one in so many is kept from training.
_HELD_OUT = 4

_ENVS = {
    name: kind
    for kind in (SingleLeg, Network)
    for id_ in (kind.env_id, kind.env_id.removeprefix("rmgym/"))
    for name in (id_, id_.removesuffix("-v0"))
}


def _count_or_list(given: Any) -> Any:
    if isinstance(given, list):
        if not given or not all(isinstance(each, str | Mapping) for each in given):
            raise InputError("should list files or scenarios, and at least one")
        return given
    return given if isinstance(given, str) else whole_number("the count", given, 1, _ENDLESS)


class _Survey(NamedTuple):
    """What was found at the ends of the ranges, or in all the listed instances."""

    sizes: Sizes
    bytes_per_episode: int
    notes: list[str]
    #: Empty unless they are listed.
    identities: list[str]
    #: What all must share, and where that was first seen.
    spaces: tuple[str, Any]


class InstanceSet(Task, HasInstances):
    """Other keys are the generator's, or are given to every instance."""

    model_config = ConfigDict(extra="allow")
    env_id = Network.env_id
    family = "network"

    instances: Annotated[Any, BeforeValidator(_count_or_list)]
    generator: Any = None
    seed: Annotated[Whole, Field(lt=2**64)] | None = None
    part: Literal["train", "test", "all"] | None = None
    observation: Observation = "request"

    @model_validator(mode="after")
    def _check_that_parts_agree(self) -> Self:
        _ = self._survey, self.problem
        return self

    @cached_property
    def _source(self) -> Drawn | Listed:
        keys = self.model_extra or {}
        if isinstance(self.instances, int) or self.instances == "endless":
            if self.generator is None:
                raise InputError(f"instances = {self.instances!r} needs a generator")
            if self.part == "all":
                raise InputError('part should be "train" or "test", as the instances are drawn')
            return Drawn(keys | {"generator": self.generator}, self.seed or 0)
        if self.generator is not None or self.seed is not None:
            raise InputError(
                'with a generator or a seed, instances should be a number or "endless", not'
                f" {self.instances!r}"
            )
        return Listed(self.instances, keys)

    @cached_property
    def _survey(self) -> _Survey:
        sizes = Sizes(1, 1, 1)
        most_bytes = 0
        notes = dict[str, None]()
        sources = dict[str, str]()
        first: tuple[str, Any] | None = None
        for source, arguments in self._source.corners():
            with error_context(source):
                task = _parsed(arguments)
                first = first or (source, self._spaces_of(task))
                self._require_spaces(task, *first)
                is_listed = isinstance(self._source, Listed)
                if is_listed and (twin := sources.setdefault(identity(task), source)) is not source:
                    raise InputError(f"is the same instance as {twin}")
            sizes = Sizes(*map(max, sizes, task.problem.sizes))
            most_bytes = max(most_bytes, task.bytes_per_episode)
            notes |= dict.fromkeys(task.notes)
        most_bytes += 4 * sizes.resources * sizes.products * (self.observation == "graph")
        assert first is not None
        # A group of envs on one instance may have as many rows again that are idle.
        return _Survey(sizes, 2 * most_bytes, list(notes), list(sources), first)

    def _spaces_of(self, task: SingleLeg | Network) -> tuple[Any, Any]:
        problem = task.problem
        blocks = problem.observation_blocks if self.observation == "flat" else None
        return problem.action_space, blocks

    def _require_spaces(self, task: SingleLeg | Network, other: str, spaces: Any) -> None:
        actions, blocks = self._spaces_of(task)
        if actions != spaces[0]:
            raise InputError(f"has other actions than {other}, so they cannot share a space")
        if blocks != spaces[1]:
            raise InputError(
                f'has another "flat" observation than {other}, so they cannot share a space; use'
                ' observation = "request" or "graph"'
            )

    @cached_property
    def problem(self) -> SetProblem:
        first = _parsed(self.scenario_of(int(self._numbers[0]))).problem
        return SetProblem(first, self.digests).observing(self.observation, self._survey.sizes)

    @property
    def bytes_per_episode(self) -> int:
        return self._survey.bytes_per_episode

    @property
    def notes(self) -> list[str]:
        notes = self._survey.notes.copy()
        listed = self._survey.identities
        if listed and self.part in ("train", "test"):
            notes.append(
                f"These are the {self.count} of {len(listed)} instances in the {self.part} part"
            )
        return notes

    @cached_property
    def _numbers(self) -> range | list[int]:
        """Those of the instances in this part."""
        if not (count := len(self._survey.identities)):
            return range(_ENDLESS if self.instances == "endless" else self.instances)
        if self.part in (None, "all"):
            return range(count)
        if count == 1:
            raise InputError("has one instance, so none can be kept from training; give it alone")
        held_out = range(min(_HELD_OUT, count) - 1, count, _HELD_OUT)
        return [k for k in range(count) if (k in held_out) == (self.part == "test")]

    @property
    def count(self) -> int | None:
        return None if self.instances == "endless" else len(self._numbers)

    @property
    def digests(self) -> list[str]:
        if isinstance(self._source, Drawn):
            return [self._source.digest(self.part == "train")]
        return [self._survey.identities[number] for number in self._numbers]

    def in_turn(self, seed: int, turn: int) -> int:
        """Return the number of the instance that a seed meets as its first, second and so on."""
        lane = seed % self.lanes + seed // _SEEDS_THAT_SHARE * self.lanes
        first = (lane * _GOLDEN_RATIO % 2**64) * len(self._numbers) >> 64
        return self._numbers[(first + turn) % len(self._numbers)]

    def instance_numbers(self, seeds: Keys, episodes: Ints) -> Ints:
        if self.count is None:
            episodes = episodes // (_AT_A_TIME * _ROUNDS) * _AT_A_TIME + episodes % _AT_A_TIME
        return np.array(list(map(self.in_turn, seeds.tolist(), episodes.tolist())), np.int64)

    def name_of(self, number: int) -> str:
        return self._source.names[number] if isinstance(self._source, Listed) else str(number)

    def identity_of(self, number: int) -> str:
        listed = self._survey.identities
        return listed[number] if listed else identity(_parsed(self.scenario_of(number)))

    def scenario_of(self, number: int) -> dict[str, Any]:
        """Return `env` and the arguments of one instance."""
        arguments = self._source.arguments(number, self.part == "train")
        return generated(arguments) if "generator" in arguments else arguments

    def _instance(self, number: int) -> Built:
        with error_context(f"instance {self.name_of(number)}"):
            task = _parsed(self.scenario_of(number))
            self._require_spaces(task, *self._survey.spaces)
            for axis, size, room in zip(
                Sizes._fields, task.problem.sizes, self._survey.sizes, strict=True
            ):
                if size > room:
                    raise InputError(
                        f"needs room for {size} {axis}, and the ends of the ranges gave {room};"
                        " a generator's sizes must follow from its keys, and not from its seed"
                    )
        if self.part != "train":
            return Built(task, self.name_of(number), 1.0)
        task = task.on_forecast()
        problem = task.problem
        weights = problem.forecast.expected_at_start()[0] + 1e-9 if problem.forecast else None
        return Built(task, self.name_of(number), np.average(problem.fares, weights=weights) or 1.0)

    def in_part(self, part: str) -> Self:
        if isinstance(self._source, Drawn) and part != "train":
            return self
        task = self.model_copy(update={"part": part})  # with the files that have been read
        for cached in ("problem", "_numbers"):
            vars(task).pop(cached, None)
        if isinstance(self._source, Drawn) and self.part != "train":
            self._refuse_same_instances(task)
        _ = task.problem
        return task

    def _refuse_same_instances(self, other: "InstanceSet") -> None:
        ours, theirs = ([str(task.scenario_of(k)) for k in range(8)] for task in (self, other))
        if set(ours) & set(theirs):
            raise InputError(
                "the generator makes the same instance from different seeds, so training would meet"
                " those of evaluation"
            )

    def _game(self, size: int, reward: Reward) -> Game:
        return GroupedGame(self.problem, self, self._instance, size, reward)


def _parsed(arguments: dict[str, Any]) -> SingleLeg | Network:
    if "instances" in arguments:
        raise InputError("is a set of instances itself")
    arguments = generated(arguments) if "generator" in arguments else dict(arguments)
    env = arguments.pop("env", None)
    _ = arguments.pop("observation", None)
    if not (isinstance(env, str) and env in _ENVS):
        raise InputError(f"env should be SingleLeg or Network in a set of instances, not {env!r}")
    return _ENVS[env].parse(arguments)
