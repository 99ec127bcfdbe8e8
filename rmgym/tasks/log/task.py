"""The arguments of the environment BookingLog, and which of a log's episodes it plays.

A booking log is a user's table with one row for each booking. It is cut into episodes: one
departure, or a week of arrivals at a hotel. The agent accepts or rejects each booking in its turn.
"""

import datetime
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from rmgym.core import (
    Agent,
    Amount,
    AsOf,
    ControlTable,
    Count,
    CutFromData,
    Floats,
    Game,
    HasDatedPrices,
    InputError,
    Ints,
    Reward,
    Task,
    error_context,
    read_only,
    unknown,
)
from rmgym.readers import Bookings, LogOptions, read_log
from rmgym.tasks.common import SHOW_TALLIES, Observation, Units
from rmgym.tasks.log.allotments import allotments
from rmgym.tasks.log.as_of import PriceProbe, made_before
from rmgym.tasks.log.cancelling import CancellingGame
from rmgym.tasks.log.episodes import A_MONDAY, REQUEST, EpisodeTable, cut_into_episodes
from rmgym.tasks.log.history import NO_TRAINING, SAMPLES, Part, Splits
from rmgym.tasks.log.problem import LogProblem
from rmgym.tasks.log.rules import LogGame

EXAMPLE = Path(__file__).with_name("invented-inn.csv")
_EXAMPLE_CAPACITY = 12
_ALLOTTED = (
    "A stay is decided whole, in the episode of its arrival. Episodes share each night's rooms as"
    " the best plan for the whole log does"
)
_IN_FILE_ORDER = "With no dates of booking, forecasts take all earlier episodes as known"


def _day_number(date: str) -> int:
    """Return the days since 1970 of an ISO date."""
    try:
        return (datetime.date.fromisoformat(date) - datetime.date(1970, 1, 1)).days
    except ValueError:
        raise InputError(f"should be a date such as 2024-12-31, not {date!r}") from None


def _one_or_by_name(given: object) -> object:
    """Check the argument `capacity`: one number, or a table of numbers by name."""
    shape: Any = dict[str, Units] if isinstance(given, Mapping) else Units
    return TypeAdapter(shape).validate_python(given)


# A date that is checked by parsing it, but is kept as text.
_Date = Annotated[str, AfterValidator(lambda date: (_day_number(date), date)[1])]


class BookingLog(Task, LogOptions, CutFromData, HasDatedPrices):
    """Your own bookings, replayed a departure or a week at a time."""

    env_id = "rmgym/BookingLog-v0"
    family = "network"
    tallies = SHOW_TALLIES
    tables_by_name = ("capacity", "columns", "keep")

    file: str | None = None
    capacity: Annotated[Any, BeforeValidator(_one_or_by_name)] | None = None
    # The days of arrival in one episode of hotel stays.
    days: Annotated[Count, Field(le=366)] = 7
    first: _Date | None = None
    last: _Date | None = None
    train_share: Annotated[Amount, Field(lt=1)] = 0.5
    part: Part | None = None
    observation: Observation | None = None

    @model_validator(mode="after")
    def _check_that_parts_agree(self) -> Self:
        _ = self._read  # so that a fault in the file is reported first
        if self.file is not None and self.capacity is None:
            raise InputError("capacity is missing; give the seats or rooms, as in capacity=120")
        # Evaluating these properties raises any error in the arguments.
        _ = self._full_capacities(self._table), self._chosen(), self.problem
        return self

    @cached_property
    def _read(self) -> tuple[Bookings, list[str]]:
        """The file's bookings, and the notes on how it was read."""
        path = Path(self.file or EXAMPLE)
        given = self.capacity
        most = max(given.values(), default=0) if isinstance(given, dict) else given
        with error_context(path.name):
            bookings, notes = read_log(path, self, most)
        return bookings, notes + ["These bookings are invented, as an example"] * (not self.file)

    def _cut(self, whole: bool) -> EpisodeTable:
        anchor = A_MONDAY if self.first is None else _day_number(self.first)
        return cut_into_episodes(self._read[0], self.days, anchor, whole)

    @cached_property
    def _table(self) -> EpisodeTable:
        return self._cut(whole=True)

    @cached_property
    def _capacities(self) -> Floats:
        """The capacity of each [episode, resource]. Weeks of stays share their nights' rooms."""
        table = self._table
        capacities = self._full_capacities(table)
        is_shared = table.are_stays and table.resources > self.days
        return allotments(table, capacities[:, 0]) if is_shared else capacities

    def _full_capacities(self, table: EpisodeTable) -> Floats:
        """Return the capacity that the user gave, as [episode, resource]."""
        given = self.capacity
        shape = (len(table.starts), table.resources)
        names = table.legs or table.places
        if not isinstance(given, dict):
            return np.full(shape, _EXAMPLE_CAPACITY if given is None else given, float)
        if names == [""]:
            raise InputError(
                "capacity should be one number, as the log names no flight, hotel or leg"
            )
        for name in (name for name in names if name not in given):
            raise InputError(f"capacity has no entry for {name!r}; {unknown('name', name, given)}")
        listed = np.array([given[name] for name in names], float)
        return np.broadcast_to(listed if table.legs else listed[table.place_of, None], shape).copy()

    @cached_property
    def _splits(self) -> Splits:
        return self._split(self._table)

    def _split(self, table: EpisodeTable) -> Splits:
        """Return the episodes from `first` to `last`, split for training and for testing."""
        first = -np.inf if self.first is None else _day_number(self.first)
        last = np.inf if self.last is None else _day_number(self.last)
        return Splits(table, first, last, self.train_share)

    @property
    def _part(self) -> Part:
        """The part that is played: by default that for training, if there is one."""
        return self.part or ("train" if self._splits.can_train else "all")

    def _chosen(self) -> Ints:
        """Return the table's episodes that are played."""
        return self._splits.episodes(self._part)

    @cached_property
    def problem(self) -> LogProblem:
        routes = read_only(self._table.routes)
        given = self.cancellations
        costs = () if given is None else (given.refund, given.denial_cost)
        return LogProblem(routes, *costs).observing(self.observation or "flat")

    @property
    def bytes_per_episode(self) -> int:
        longest = int(np.diff(self._table.offsets).max())
        resources = self._table.resources
        # An estimate: the episode's requests and history's, with an allowance for the solver.
        held = longest * ((1 + SAMPLES) * REQUEST.itemsize + 300) + 8 * resources * (resources + 8)
        return held if self.cancellations is None else 2 * held

    @property
    def episode_names(self) -> list[str] | None:
        return None if self._part == "train" else list(map(self._table.name, self._chosen()))

    @property
    def data_span(self) -> tuple[float, float]:
        chosen = self._chosen()
        return float(self._table.starts[chosen].min()), float(self._table.closes[chosen].max())

    @property
    def data_digest(self) -> str:
        """A hash of the episodes as they were read."""
        table = self._table
        facts = [table.requests[field] for field in REQUEST.names or ()]
        facts += [table.offsets, table.starts, table.closes, table.place_of, table.routes]
        facts += [each for each in (table.shows, table.freed) if each is not None]
        return hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in facts)).hexdigest()

    @property
    def notes(self) -> list[str]:
        requests, *thin_history = self._splits.notes(self._part)
        return [
            requests,
            *self._read[1],
            *thin_history,
            *self._cancellation_notes(),
            *[_ALLOTTED] * (self._table.are_stays and self._table.resources > self.days),
            *[_IN_FILE_ORDER] * (self.order is not None),
            "A log of accepted bookings lacks those turned away, so it understates demand and what"
            " could be gained",
        ]

    def _cancellation_notes(self) -> list[str]:
        table = self._table
        rules = self.cancellations
        if rules is None or table.shows is None:
            return []
        gone = 1 - table.shows[np.isin(table.episode_of_each_request(), self._chosen())].mean()
        return [
            f"{gone:.0%} of the requests cancelled or did not show. Those get {rules.refund:.0%} of"
            f" the fare back, and a denial costs {rules.denial_cost:g} times the fare. Hindsight"
            " knows who will not show, so no policy comes near it"
        ]

    def for_training(self) -> Self:
        return self._in_part("train")

    def for_evaluation(self, has_learner: bool, trained_until: float) -> Self:
        if self.part is not None:
            return self
        task = self._in_part("test" if has_learner else "all")
        starts = self._table.starts[task._chosen()]
        if trained_until <= starts.min():
            return task
        if not len(later := starts[np.floor(starts) >= trained_until]):
            raise InputError("has no later episode")
        return task._with(first=str(np.datetime64(int(later.min()), "D")))

    def _in_part(self, part: Part) -> Self:
        task = self._with(part=part)
        task._chosen()  # raises if that part has no episode
        return task

    def _with(self, **changes: object) -> Self:
        """Return a copy that plays other episodes, without reading the file again."""
        task = self.model_copy(update=changes)
        vars(task).pop("_splits", None)
        return task

    @property
    def _game_type(self) -> type[LogGame]:
        return LogGame if self.cancellations is None else CancellingGame

    def _game(self, num_envs: int, reward: Reward) -> Game:
        episodes = self._table, self._capacities, self._chosen(), self._part == "train"
        game = self._game_type(self.problem, *episodes, num_envs, reward)
        if self.part is None and not self._splits.can_train:
            game.refusal = f'{NO_TRAINING}; to play them all the same, set part to "all"'
        return game

    def as_of(self, date: str | None) -> AsOf:
        if self.order is not None:
            raise InputError("prices as of a date need the date of each booking, not order=file")
        # A night's price depends on every stay that uses it, so here stays are split between weeks.
        table = self._cut(whole=False)
        every = self._split(table).episodes("all")
        with error_context("as_of"):
            day = int(table.booking_times().max() // 1) + 1 if date is None else _day_number(date)
        date = str(np.datetime64(day, "D"))
        with_bookings = table.episode_of_each_request()[made_before(table, day)]
        still_open = np.intersect1d(every[table.closes[every] > day], with_bookings)
        if not len(still_open):
            raise InputError(
                f"no booking made before {date} is for that day or a later one; the episodes run"
                f" from {table.name(every[0])} to {table.name(every[-1])}, so give another as_of"
            )
        # Add a route for each resource alone, which the made-up requests take.
        table = table._replace(routes=np.vstack([table.routes, np.eye(table.resources)]))
        problem = replace(self.problem, routes=read_only(table.routes)).observing(
            self.observation or "flat"
        )

        def prices(agent: Agent, takes_all: bool, update: Callable[[float], None]) -> ControlTable:
            # False turns resampling off, and there is one env for each open episode.
            episodes = table, self._full_capacities(table), still_open, False, len(still_open)
            game = self._game_type(problem, *episodes, "value")
            return PriceProbe(game, agent, day, takes_all).table(update)

        closed = self._with(last=str(np.datetime64(day - 1, "D")), part=None)
        has_closed = (self._table.closes[self._splits.episodes("all")] <= day).any()
        return AsOf(date, day, problem, prices, closed if has_closed else None)
