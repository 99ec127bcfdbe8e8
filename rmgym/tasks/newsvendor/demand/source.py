"""What every source of episodes gives, and the sources that only repeat what they are given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from rmgym.core import Floats, InputError, Ints, Keys, error_context, generator_for


class Setting(NamedTuple):
    """The arguments beside `demand`. The last two are None if the user left them out."""

    underage: float
    overage: float
    horizon: int | None
    experts: int | None


class Source(ABC):
    """Writes episodes into a buffer, [env, period, column]: demand, then each expert's advice."""

    horizon: int
    experts: int
    span: tuple[float, float] = (0.0, 1.0)
    #: The name of each episode, if they are a few that come round again.
    episode_names: list[str] | None = None
    #: The first row of a series that it plays, and the one after the last.
    rows: tuple[int, int] | None = None
    is_all_or_nothing = False
    notes: tuple[str, ...] = ()

    @abstractmethod
    def fill(self, buffer: Floats, env_indices: Ints, keys: Keys, episodes: Ints) -> None:
        """Write an episode in each of these envs, from its key or its number in `episodes`."""

    @property
    def for_fitting(self) -> "Source | None":
        """What a learner would train on, unless that holds the episodes to be judged on."""
        return None


class Replay(Source):
    """The same periods in every episode: one script for all envs, or a script an env."""

    def __init__(self, scripts: Floats, span: tuple[float, float] = (0.0, 1.0)) -> None:
        self._scripts = scripts
        self.horizon = scripts.shape[1]
        self.experts = scripts.shape[2] - 1
        self.span = span

    def fill(self, buffer: Floats, env_indices: Ints, keys: Keys, episodes: Ints) -> None:
        buffer[env_indices] = self._scripts[env_indices % len(self._scripts)]


@runtime_checkable
class DemandModel(Protocol):
    """A user's own demand and experts. Its `range` is (0, 1) unless it has one."""

    def sample(self, rng: np.random.Generator) -> tuple[Any, Any]:
        """Return one episode's demand, and its advice with a row a period."""


class Sampled(Source):
    """Episodes from a DemandModel, which gets a generator of its own for each."""

    def __init__(self, model: DemandModel, span: tuple[float, float]) -> None:
        self._model = model
        self.span = span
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
        drawn = self._model.sample(generator_for(key))
        with error_context(f"{type(self._model).__name__}.sample"):
            try:
                demand, advice = (np.asarray(part, np.float64) for part in drawn)
            except (TypeError, ValueError):
                demand = advice = np.empty(0)
            if demand.ndim != 1 or advice.ndim != 2 or not advice.size:
                raise InputError("should return demand, and advice with a row a period")
            return checked_script(demand, advice, self.span)


def checked_script(demand: Floats, advice: Floats, span: tuple[float, float]) -> Floats:
    """Put demand beside advice, if they are equally long and within the range."""
    if len(demand) != len(advice):
        longer = "demand" if len(demand) > len(advice) else "advice"
        raise InputError(
            f"demand has {len(demand):,} rows and advice {len(advice):,},"
            f" so {longer}[{min(len(demand), len(advice))}] has no partner"
        )
    require_within(demand, span, lambda row: f"demand[{row}]")
    for expert, column in enumerate(advice.T):
        require_within(column, span, lambda row, k=expert: f"advice[{row}][{k}]")  # type: ignore[misc]
    return np.column_stack([demand, advice])


def require_within(amounts: Floats, span: tuple[float, float], name: Callable[[int], str]) -> None:
    low, high = span
    if len(outside := np.flatnonzero(~((amounts >= low) & (amounts <= high)))):
        row = int(outside[0])
        raise InputError(
            f"{name(row)} is {amounts[row]:,.10g}, outside the range of {low:,.10g} to {high:,.10g}"
        )
