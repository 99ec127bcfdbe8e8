"""Demand that the user supplies: a fixed sequence of requests, or an object that samples them.

A *script* is one episode's requests, as an array of REQUEST records. A *closed row* is a script
followed by an end marker, which is a request at the horizon for no product.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from rmgym.core import (
    Array,
    Floats,
    InputError,
    Ints,
    Keys,
    Rng,
    error_context,
    generator_for,
    limits,
)
from rmgym.tasks.common.demand.base import Demand, Distribution, Market
from rmgym.tasks.common.demand.poisson import Poisson
from rmgym.tasks.common.request_buffer import REQUEST, RequestBuffer, closed

#: An episode as (time, product) pairs, or for BidPrice as (time, fare).
Pairs = Sequence[tuple[float, float]]

_ESTIMATED_EPISODES = 1000
# Mean rates are taken to be steady within each of this many spans of the horizon.
_SPANS = 50


@runtime_checkable
class DemandModel(Protocol):
    """What a user's own demand object must have. It may also have `sample_rest(rng, history)`."""

    horizon: float

    def sample(self, rng: Rng) -> Pairs:
        """Return one episode as (time, product) pairs, drawing only from `rng`."""


class Replay(Demand):
    """The same requests in every episode: one script for all envs, or one for each env.

    Agents are told only `forecast`, if there is one.
    """

    def __init__(
        self, scripts: Sequence[Array], horizon: float, forecast: Distribution | None
    ) -> None:
        self.horizon = horizon
        self.most_requests = max(map(len, scripts))
        self.rows = closed(scripts, horizon)
        self._forecast = forecast
        self.states = forecast.states if forecast else 1
        is_whole = not (scripts[0]["time"] % 1).any()
        self.has_whole_times = is_whole and (forecast is None or forecast.has_whole_times)

    @property
    def forecast(self) -> Distribution | None:
        return self._forecast

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        rows = self.rows[env_indices % len(self.rows)]
        buffer.requests[env_indices, : self.most_requests + 1] = rows


class Sampled(Demand):
    """Episodes from a user's DemandModel, which gets a fresh random generator for each."""

    def __init__(self, market: Market, model: DemandModel) -> None:
        self.horizon = float(model.horizon)
        self._market = market
        self._model = model
        #: Whether the model can also sample the rest of an episode, given its start.
        self.can_continue = hasattr(model, "sample_rest")
        # A trial episode finds a faulty model early, and sizes the buffer, which can still grow.
        self.most_requests = 2 * len(self.row("sample", generator_for(0)))

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        for env_index, key in zip(env_indices.tolist(), keys.tolist(), strict=True):
            buffer.put(env_index, self.row("sample", generator_for(key)))

    def rest(self, rng: Rng, history: Pairs) -> Array:
        """Return a closed row of requests that might follow the pairs in `history`."""
        return self.row("sample_rest", rng, list(history))

    def draw_rest(self, past: Array, key: np.uint64) -> Array:
        """Return a closed row of requests that might follow those in `past`."""
        asked = past["product" if self._market.fare_range is None else "fare"]
        history = list(zip(past["time"].tolist(), asked.tolist(), strict=True))
        row = self.rest(generator_for(int(key)), history)
        if row["time"][0] < past["time"][-1]:
            name = type(self._model).__name__
            raise InputError(f"{name}.sample_rest returned a request from before the present")
        return row

    def row(self, method: str, *arguments: Any) -> Array:
        """Call a method of the model, and return its checked result as a closed row."""
        episode = getattr(self._model, method)(*arguments)
        with error_context(f"{type(self._model).__name__}.{method}"):
            times, asked = _pairs(episode).T
            script = checked_script(asked, times, self._market, self.horizon)
        row: Array = closed([script], self.horizon)[0]
        return row


class Estimated(Poisson):
    """What many episodes of a user's model show of its demand, for policies that need only samples.

    Means, variances and draws are those of the episodes. It is no model of their arrivals.
    """

    def __init__(self, model: Sampled, fares: Floats) -> None:
        # The last keys of all, which the episodes of a seed are most unlikely to have.
        rngs = (generator_for(2**64 - 1 - k) for k in range(_ESTIMATED_EPISODES))
        self._scripts = [model.row("sample", rng)[:-1] for rng in rngs]
        requests = np.concatenate(self._scripts)
        bins = np.linspace(0, model.horizon, _SPANS + 1), np.arange(len(fares) + 1)
        counts = np.histogram2d(requests["time"], requests["product"], bins)[0]
        super().__init__(fares, model.horizon, counts * _SPANS / model.horizon / len(self._scripts))

    def _to_come_in(self, scripts: Iterable[Array], time: float) -> Floats:
        asked = (script["product"][script["time"] >= time] for script in scripts)
        return np.array([np.bincount(each, minlength=self.products) for each in asked], float)

    def sample_to_come(self, time: float, state: int, key: np.uint64, count: int) -> Floats:
        chosen = generator_for(int(key)).integers(len(self._scripts), size=count)
        return self._to_come_in((self._scripts[k] for k in chosen), time)

    @property
    def moments(self) -> tuple[Floats, Floats]:
        totals = self._to_come_in(self._scripts, 0)
        return totals.mean(axis=0), totals.var(axis=0)


def _pairs(episode: Any) -> Floats:
    """Return what a model sampled as an array with two columns, if it has that form."""
    try:
        pairs = np.asarray(episode, float)
        if pairs.shape == (0,) or pairs.shape[1:] == (2,):
            return pairs.reshape(-1, 2)
    except (TypeError, ValueError):
        pass
    raise InputError("should return a list of (time, product) pairs, or (time, fare) for BidPrice")


def checked_script(asked: Floats, times: Floats, market: Market, horizon: float) -> Array:
    """Return a script of unit requests, or raise an error that names the first invalid one.

    `asked` holds each request's product, or its fare where requests bring their own.
    """
    limits.require_at_most(len(asked), limits.REQUESTS, "requests in an episode")
    script = np.zeros(len(asked), REQUEST)
    script["time"] = times
    script["units"] = 1.0
    if market.fare_range is None:
        last = len(market.fares) - 1
        rule = f"products are numbered from 0 to {last}"
        _require(np.isin(asked, np.arange(last + 1)), "is for product", asked, rule)
        script["product"] = asked
        script["fare"] = market.fares[asked.astype(int)]
    else:
        low, high = market.fare_range
        rule = f"fares run from {low:g} to {high:g}"
        _require((asked >= low) & (asked <= high), "has fare", asked, rule)
        script["fare"] = asked
    rule = f"times run from 0 to just before the horizon, {horizon:g}"
    _require((times >= 0) & (times < horizon), "comes at time", times, rule)
    if len(wrong := np.flatnonzero(np.diff(times) < 0)):
        raise InputError(f"request {wrong[0] + 1} has an earlier time than the one before it")
    return script


def _require(is_right: Array, what: str, values: Floats, rule: str) -> None:
    """Refuse the first request that breaks `rule`."""
    if len(wrong := np.flatnonzero(~is_right)):
        raise InputError(f"request {wrong[0]} {what} {values[wrong[0]]:g}, but {rule}")
