"""The interface of a source of newsvendor episodes, and the sources that users supply themselves.

A script is one whole episode, as [period, column]. Column 0 is the demand, and each later column is
the stock that one expert advises. A `DemandKind` is the scenario's `demand` table as the user
writes it. It builds the `Source` that writes the scripts.
"""

from abc import ABC, abstractmethod
from typing import Annotated, Any, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np
from pydantic import AfterValidator, Field

from rmgym.core import (
    TOLERANCE,
    Floats,
    InputError,
    Ints,
    Keys,
    ObjectKind,
    Params,
    Rng,
    Row,
    error_context,
    generator_for,
    limits,
    require_length,
)

DEFAULT_HORIZON = 50
_DEFAULT_EXPERTS = 2

#: The least and the greatest possible demand.
Span = tuple[float, float]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-limits.FARE, le=limits.FARE)]


class Setting(NamedTuple):
    """The task's arguments beside `demand`. The last two are None if the user left them out."""

    underage: float
    overage: float
    horizon: int | None
    experts: int | None

    @property
    def fractile(self) -> float:
        """The quantile of demand that is cheapest to stock, known as the critical fractile."""
        total = self.underage + self.overage
        return self.underage / total if total else 0.5

    @property
    def shape(self) -> tuple[int, int]:
        """The horizon and the number of experts, with their defaults filled in."""
        horizon = self.horizon or DEFAULT_HORIZON
        experts = self.experts or _DEFAULT_EXPERTS
        limits.require_at_most(horizon * experts, limits.TABLE_CELLS, "periods × experts")
        return horizon, experts


class Source(ABC):
    """Writes scripts into a buffer, as [env, period, column]."""

    horizon: int
    experts: int
    span: Span = (0.0, 1.0)
    #: The name of each episode, if the source cycles through a fixed list of episodes.
    episode_names: list[str] | None = None
    #: The first row of a series that it plays, and the one after the last.
    rows: tuple[int, int] | None = None
    #: Whether demand and advice are always at an end of the range.
    is_all_or_nothing = False
    notes: tuple[str, ...] = ()

    @abstractmethod
    def fill(self, buffer: Floats, env_indices: Ints, keys: Keys, episodes: Ints) -> None:
        """Write an episode in each of these envs, from its key or its number in `episodes`."""

    def draw(self, keys: Keys) -> Floats:
        """Return a new buffer, with an episode for each key."""
        buffer = np.zeros((len(keys), self.horizon, 1 + self.experts))
        numbers = np.arange(len(keys))
        self.fill(buffer, numbers, keys, numbers)
        return buffer

    @property
    def for_fitting(self) -> "Source | None":
        """The source that a learner would train on; None if it would give away the test."""
        return None


class DemandKind(Params, ABC):
    """A `demand` table of one kind."""

    @abstractmethod
    def build(self, setting: Setting) -> Source:
        """Return the source of episodes that these keys describe."""


def _rising(span: list[float]) -> list[float]:
    """Refuse a range that is not a low number and then a higher one."""
    if len(span) != 2 or not span[1] - span[0] > TOLERANCE * max(map(abs, span)):
        raise InputError(f"should be the least and then the greatest demand, not {span}")
    return span


_Range = Annotated[Row[Number], AfterValidator(_rising)]


class Ranged(Params):
    """Keys that include the `range` of demand."""

    range: _Range

    @property
    def span(self) -> Span:
        return self.range[0], self.range[1]


class SequenceKind(DemandKind, Ranged):
    """One episode, written out in full."""

    kind: Literal["sequence"]
    range: _Range = [0, 1]
    demand: Row[Number]
    advice: Row[Row[Number]]

    def build(self, setting: Setting) -> Source:
        return Replay(checked_script(self.demand, self.advice, self.span)[None], self.span)


class Replay(Source):
    """The same periods in every episode: one script for all envs, or a script an env."""

    def __init__(self, scripts: Floats, span: Span = (0.0, 1.0)) -> None:
        self._scripts = scripts
        self.horizon = scripts.shape[1]
        self.experts = scripts.shape[2] - 1
        self.span = span

    def fill(self, buffer: Floats, env_indices: Ints, keys: Keys, episodes: Ints) -> None:
        buffer[env_indices] = self._scripts[env_indices % len(self._scripts)]


@runtime_checkable
class DemandModel(Protocol):
    """A user's own demand and experts. Its `range` is (0, 1) unless it has one."""

    def sample(self, rng: Rng) -> tuple[Any, Any]:
        """Return one episode's demand, and its advice with a row a period."""


class ModelKind(DemandKind, ObjectKind):
    """A user's own DemandModel."""

    def build(self, setting: Setting) -> Source:
        return Sampled(self.model)


class Sampled(Source):
    """Episodes from a DemandModel, which gets a generator of its own for each."""

    def __init__(self, model: DemandModel) -> None:
        self._model = model
        self.span = Ranged.parse({"range": getattr(model, "range", (0, 1))}).span
        self.horizon, columns = self._episode(0).shape
        self.experts = columns - 1

    def fill(self, buffer: Floats, env_indices: Ints, keys: Keys, episodes: Ints) -> None:
        for env_index, key in zip(env_indices.tolist(), keys.tolist(), strict=True):
            episode = self._episode(key)
            if episode.shape != buffer.shape[1:]:
                raise InputError("sample should always return as many periods and experts")
            buffer[env_index] = episode

    @property
    def for_fitting(self) -> Source:
        return self

    def _episode(self, key: int) -> Floats:
        """Sample one script from the model, and check it."""
        drawn = self._model.sample(generator_for(key))
        with error_context(f"{type(self._model).__name__}.sample"):
            try:
                demand, advice = (np.asarray(part, float) for part in drawn)
            except (TypeError, ValueError):
                demand = advice = np.empty(0)
            if demand.ndim != 1 or advice.ndim != 2 or not advice.size:
                raise InputError("should return demand, and advice with a row a period")
            return checked_script(demand, advice, self.span)


def checked_script(demand: Any, advice: Any, span: Span) -> Floats:
    """Return demand beside advice, if they have as many rows and are within the range."""
    if isinstance(advice, list):
        for row, given in enumerate(advice):
            require_length(f"advice[{row}]", given, len(advice[0]), "experts")
    if len(demand) != len(advice):
        longer = "demand" if len(demand) > len(advice) else "advice"
        raise InputError(
            f"demand has {len(demand):,} rows and advice {len(advice):,},"
            f" so {longer}[{min(len(demand), len(advice))}] has no partner"
        )
    script = np.column_stack([demand, advice])
    low, high = span
    for column, row in np.argwhere(~((script >= low) & (script <= high)).T):
        name = f"advice[{row}][{column - 1}]" if column else f"demand[{row}]"
        raise InputError(
            f"{name} is {script[row, column]:,.10g}, outside the range of {low:,.10g} to"
            f" {high:,.10g}"
        )
    return script
