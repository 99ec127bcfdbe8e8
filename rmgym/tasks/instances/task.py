"""The Task of a set of instances: its arguments, and the instance that each episode is on.

An instance is one booking scenario, with one resource (SingleLeg) or several (Network). A set lists
its instances or draws them from a generator. Each seed steps through the instances in order, from a
starting point that depends on the seed's "lane". Seeds in the same lane meet the same instances, so
that they can share the work of setting up an agent.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from cloudpickle import dumps
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from rmgym.core import (
    TOLERANCE,
    Game,
    HasInstances,
    InputError,
    Ints,
    Keys,
    ObjectKind,
    Problem,
    Reward,
    StrDict,
    Task,
    Whole,
    error_context,
    identity,
    whole_number,
)
from rmgym.tasks.booking import BookingProblem, FactsEncoder, Network, SingleLeg
from rmgym.tasks.common import Observation, Sizes
from rmgym.tasks.instances.game import GroupedGame, Instance
from rmgym.tasks.instances.generators import generated
from rmgym.tasks.instances.problem import SetProblem
from rmgym.tasks.instances.sources import Drawn, Listed

# The number of instances that stands for "endless".
_ENDLESS = 10**12
# An endless set plays a block of instances in turn for some rounds, and then the next block.
# Baselines are thus set up less often.
_BLOCK = 100
_ROUNDS = 10
# The golden ratio's fraction of 2^64. Its multiples spread the lanes evenly over the instances.
_GOLDEN_RATIO = 0x9E3779B97F4A7C15
# Of listed instances, one in this many is kept from training.
_HELD_OUT = 4

_ENVS: dict[str, type[SingleLeg | Network]] = {"SingleLeg": SingleLeg, "Network": Network}


def _count_or_list(given: Any) -> Any:
    """Check the argument `instances`: a count, "endless", a folder, or a list."""
    if isinstance(given, list):
        if not given or not all(isinstance(each, str | Mapping) for each in given):
            raise InputError("should list files or scenarios, and at least one")
        return given
    return given if isinstance(given, str) else whole_number("the count", given, 1, _ENDLESS)


class _Survey(NamedTuple):
    """What checking the set's `corners` found."""

    #: The largest sizes, which observations are padded to.
    sizes: Sizes
    bytes_per_episode: int
    largest: BookingProblem
    notes: list[str]
    #: Each listed instance's `identity`. It is empty if the instances are drawn.
    identities: list[str]


class InstanceSet(Task, HasInstances):
    """Many SingleLeg or Network instances, of which each episode is played on one.

    Keys that are not fields here are the generator's, or are given to every instance.
    """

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
        """Check the instances now, so that bad arguments fail at once."""
        _ = self.problem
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
        notes: dict[str, None] = {}
        labels: dict[str, str] = {}  # by identity
        first = None
        for label, arguments in self._source.corners():
            with error_context(label):
                task = _parsed(arguments)
                first = first or (task.problem, label)
                self._require_same_spaces(task.problem, *first)
                if isinstance(self._source, Listed):
                    # An identity has only the class of a demand object, and not its state.
                    digest = identity(task) + label * isinstance(task.demand, ObjectKind)
                    if digest in labels:
                        raise InputError(f"is the same instance as {labels[digest]}")
                    labels[digest] = label
            sizes = Sizes(*map(max, sizes, task.problem.sizes))
            if task.bytes_per_episode > most_bytes:
                most_bytes = task.bytes_per_episode
                largest = task.problem
            notes |= dict.fromkeys(task.notes)
        most_bytes += 4 * sizes.resources * sizes.products * (self.observation == "graph")
        # Twice, as an env's next episode may be drawn before its present one ends.
        return _Survey(sizes, 2 * most_bytes, largest, list(notes), list(labels))

    def _require_same_spaces(self, problem: Problem, other: Problem, label: str) -> None:
        """Refuse an instance that cannot share its spaces with `other`, which has this label."""
        if problem.action_space != other.action_space:
            raise InputError(f"has other actions than {label}, so they cannot share a space")
        if self.observation == "flat" and problem.observation_blocks != other.observation_blocks:
            raise InputError(
                f'has another "flat" observation than {label}, so they cannot share a space; use'
                ' observation = "request" or "graph"'
            )

    @cached_property
    def problem(self) -> SetProblem:
        first = _parsed(self.scenario_of(self._numbers[0])).problem
        problem = SetProblem(first, self._survey.largest, self.digests)
        return problem.observing(self.observation, self._survey.sizes)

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
        """The numbers of the instances in this `part` of the set."""
        if not (count := len(self._survey.identities)):
            return range(_ENDLESS if self.instances == "endless" else self.instances)
        if self.part in (None, "all"):
            return range(count)
        if count == 1:
            raise InputError("has one instance, so none can be kept from training; give it alone")
        # Every fourth instance (3, 7, ...) is for testing, or the last if there are under four.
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
        """Return the number of the instance that a seed meets at its turn 0, 1, 2 and so on."""
        lane = seed % self.lanes + seed // self.seeds_that_share * self.lanes
        # first = floor(frac(lane * golden ratio) * number of instances), in 64-bit integers.
        first = (lane * _GOLDEN_RATIO % 2**64) * len(self._numbers) >> 64
        return self._numbers[(first + turn) % len(self._numbers)]

    def instance_numbers(self, seeds: Keys, episodes: Ints) -> Ints:
        if self.count is None:
            # Episodes 0-999 cycle through turns 0-99, episodes 1000-1999 through 100-199, and so
            # on.
            episodes = episodes // (_BLOCK * _ROUNDS) * _BLOCK + episodes % _BLOCK
        return np.array(list(map(self.in_turn, seeds.tolist(), episodes.tolist())), int)

    def name_of(self, number: int) -> str:
        return self._source.names[number] if isinstance(self._source, Listed) else str(number)

    def identity_of(self, number: int) -> str:
        listed = self._survey.identities
        return listed[number] if listed else identity(_parsed(self.scenario_of(number)))

    def scenario_of(self, number: int) -> StrDict:
        """Return `env` and the arguments of one instance."""
        return generated(self._source.arguments(number, self.part == "train"))

    def _instance(self, number: int) -> Instance:
        """Build one instance for play, if it fits the set's spaces."""
        name = self.name_of(number)
        with error_context(f"instance {name}"):
            task = _parsed(self.scenario_of(number))
            self._require_same_spaces(task.problem, self.problem.example, "the first instance")
            for axis, size, room in zip(
                Sizes._fields, task.problem.sizes, self._survey.sizes, strict=True
            ):
                if size > room:
                    raise InputError(
                        f"needs room for {size} {axis}, and the ends of the ranges gave {room};"
                        " a generator's sizes must follow from its keys, and not from its seed"
                    )
        unit = 1.0
        if self.part == "train":  # it plays the forecast, with rewards in units of the mean fare
            task = task.on_forecast()
            forecast = task.problem.forecast
            weights = forecast.expected_at_start()[0] + TOLERANCE if forecast else None
            unit = float(np.average(task.problem.fares, weights=weights)) or 1.0
        return Instance(task, name, unit, FactsEncoder(task.problem))

    def in_part(self, part: str) -> Self:
        is_drawn = isinstance(self._source, Drawn)
        if is_drawn and part != "train":
            return self
        task = self.model_copy(update={"part": part})  # a copy keeps the files that have been read
        for cached in ("problem", "_numbers"):
            vars(task).pop(cached, None)
        if is_drawn and self.part != "train":
            # Compare the first 8 instances of each part, to catch a generator that ignores its
            # seed.
            ours, theirs = ({dumps(each.scenario_of(k)) for k in range(8)} for each in (self, task))
            if ours & theirs:
                raise InputError(
                    "the generator makes the same instance from different seeds, so training would"
                    " meet those of evaluation"
                )
        _ = task.problem
        return task

    def _game(self, num_envs: int, reward: Reward) -> Game:
        return GroupedGame(self.problem, self, self._instance, num_envs, reward)


def _parsed(arguments: StrDict) -> SingleLeg | Network:
    """Return the Task of one instance. Its own `observation` is dropped, as the set's holds."""
    if "instances" in arguments:
        raise InputError("is a set of instances itself")
    arguments = generated(arguments)
    arguments.pop("observation", None)
    env = arguments.pop("env", None)
    if not (kind := _ENVS.get(str(env).removeprefix("rmgym/").removesuffix("-v0"))):
        raise InputError(f"env should be SingleLeg or Network in a set of instances, not {env!r}")
    return kind.parse(arguments)
