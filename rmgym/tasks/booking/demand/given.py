"""Requests that the user supplies: one fixed sequence, or an object that samples them."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from rmgym.core import limits
from rmgym.core.arrays import Array, Floats, Ints, Keys
from rmgym.core.errors import InputError
from rmgym.core.files import blaming
from rmgym.tasks.booking.demand.base import Demand, Distribution
from rmgym.tasks.booking.tape import Tape, closed_row


@runtime_checkable
class DemandModel(Protocol):
    """A user's own demand."""

    horizon: float

    def sample(self, rng: np.random.Generator) -> Sequence[tuple[float, int]]:
        """Return one episode as (time, product) pairs, drawing only from `rng`."""


class Replay(Demand):
    """The same requests in every episode. Agents know only the forecast, if there is one."""

    def __init__(self, row: Array, horizon: float, forecast: Distribution | None) -> None:
        self.horizon = horizon
        self.most_requests = len(row) - 1
        self._row = row
        self._forecast = forecast

    @property
    def forecast(self) -> Distribution | None:
        return self._forecast

    def fill(self, tape: Tape, slots: Ints, keys: Keys) -> None:
        tape.requests[slots] = self._row


class Sampled(Demand):
    """Episodes from a DemandModel, which gets a generator of its own for each."""

    def __init__(self, fares: Floats, model: DemandModel) -> None:
        self.horizon = float(model.horizon)
        self._fares = fares
        self._model = model
        # A trial episode finds a faulty model early, and sizes the tape, which can still grow.
        self.most_requests = 2 * len(self._row(0))

    @property
    def forecast(self) -> None:
        return None

    def fill(self, tape: Tape, slots: Ints, keys: Keys) -> None:
        for slot, key in zip(slots.tolist(), keys.tolist(), strict=True):
            tape.put(slot, self._row(key))

    def _row(self, key: int) -> Array:
        episode = self._model.sample(np.random.Generator(np.random.PCG64(key)))
        with blaming(f"{type(self._model).__name__}.sample"):
            times, products = _pairs(episode).T
            return checked_row(products, times, 0, self._fares, self.horizon)


def _pairs(episode: Any) -> Floats:
    try:
        pairs = np.asarray(episode, np.float64)
        if pairs.shape == (0,) or pairs.shape[1:] == (2,):
            return pairs.reshape(-1, 2)
    except (TypeError, ValueError):
        pass
    raise InputError("should return a list of (time, product) pairs")


def checked_row(
    products: Array, times: Floats, states: Ints | int, fares: Floats, horizon: float
) -> Array:
    """Return a row for the tape, or name the first request that cannot be on one."""
    limits.require_at_most(len(products), limits.REQUESTS, "requests in an episode")
    if len(wrong := np.flatnonzero(~np.isin(products, np.arange(len(fares))))):
        raise InputError(
            f"request {wrong[0]} is for product {products[wrong[0]]:g},"
            f" but products are numbered from 0 to {len(fares) - 1}"
        )
    if len(wrong := np.flatnonzero(~((times >= 0) & (times < horizon)))):
        raise InputError(
            f"request {wrong[0]} comes at time {times[wrong[0]]:g},"
            f" but times run from 0 to just before the horizon, {horizon:g}"
        )
    if len(wrong := np.flatnonzero(np.diff(times) < 0)):
        raise InputError(f"request {wrong[0] + 1} has an earlier time than the one before it")
    return closed_row(products.astype(np.int64), times, states, fares, horizon)
