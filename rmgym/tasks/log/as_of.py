"""An agent's bid prices for a log's open episodes, as of the start of a given day.

A resource is one night, departure or flight leg. Its bid price is the price below which the agent
refuses to sell one unit (a room or seat) of it. An episode is open while it still takes bookings.

The log is replayed up to that day. The agent is then offered one unit of each resource at many
prices, and bisection finds the price from which it accepts.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmgym.core import (
    Agent,
    Array,
    Bools,
    ControlTable,
    Floats,
    Ints,
    checked_actions,
    plain_column,
    would_do,
)
from rmgym.tasks.log.cancelling import CancellingGame
from rmgym.tasks.log.episodes import EpisodeTable
from rmgym.tasks.log.rules import LogGame

# The multiples of the log's highest price that are tried first, and the bisections that follow.
_MULTIPLES = 2.0 ** np.array([-30, -6, -5, -4, -3, -2, -1, 0, 1, 2, 4])
_BISECTIONS = 27
# An agent that would sell this many times the capacity is taken to have no limit.
_TIMES_CAPACITY = 4


def made_before(table: EpisodeTable, day: int) -> Bools:
    """Return which of the table's requests were made before this day began."""
    return table.requests["lead"] > table.closes[table.episode_of_each_request()] - day


class PriceProbe:
    """Plays each episode to the start of a day, and then asks the agent about made-up requests.

    With `takes_all`, the replay accepts all that it can, whatever the agent says. The table's last
    routes must each take one resource, and every episode needs a request before that day.
    """

    def __init__(self, game: LogGame, agent: Agent, day: int, takes_all: bool) -> None:
        self._game = game
        self._agent = agent
        self._day = day
        table = game._table
        is_known = made_before(table, day)
        game.start_all()
        self._counts = (is_known[game._rows] & game._is_real()).sum(axis=1)
        self._known = np.arange(game._buffer.shape[1]) < self._counts[:, None]
        self._top_price = (table.requests["fare"] / table.requests["units"])[is_known].max()
        self._request = np.zeros(game.size, table.requests.dtype)
        self._request["lead"] = table.closes[game._playing] - day
        self._request["units"] = 1
        self._request["kind"] = np.bincount(table.requests["kind"][is_known]).argmax()
        game._buffer[game._all_envs, self._counts] = self._request

        view = game.view()
        agent.start(np.ones(game.size, bool))
        while not game.done.all():
            actions = checked_actions(agent.act(view), game.action_space, game.size, game.done)
            game.step(actions | takes_all)
            game.done |= view.step == self._counts
        self._asked = game._state.asked.copy()
        self._remaining = game._state.remaining.copy()
        # The replay counted the made-up request, on route 0, and `_sells` will count it again.
        self._asked[:, 0] -= table.routes[0].sum()  # the request that stopped it

    def table(self, update: Callable[[float], None]) -> ControlTable:
        """Return a row for each night or leg from that day on. `update` is told the progress."""
        game = self._game
        table = game._table
        rows = []
        resources = table.resources
        for resource in range(resources):
            rows.append(self._of_resource(resource))
            update((resource + 1) / resources)
        starts = table.starts[game._playing]
        nights = np.arange(resources) * table.are_stays
        minutes = np.round((starts[:, None] + nights) * 1440).astype("datetime64[m]")
        dates = np.char.replace(np.char.replace(minutes.astype(str), "T00:00", ""), "T", " ")
        keys = {"leg": np.tile(table.legs, (game.size, 1))} if table.legs else {}
        if any(table.places):
            keys["place"] = np.array(table.places)[table.place_of[game._playing]].repeat(resources)
        columns = {"night" if table.are_stays else "departure": dates} | keys
        columns |= {name: np.transpose([row[name] for row in rows]) for name in rows[0]}
        later = np.flatnonzero(minutes >= np.datetime64(self._day, "D"))
        later = later[np.argsort(minutes.ravel()[later], kind="stable")]
        plain = {name: plain_column(each.ravel()[later]) for name, each in columns.items()}
        return ControlTable("bid_price", [*keys], plain)

    def _of_resource(self, resource: int) -> dict[str, Array]:
        """Return the table's columns for one resource, with an entry an episode."""
        game = self._game
        lead = self._request["lead"]
        routes = game._table.routes
        sells = np.array(
            [self._sells(resource, multiple * self._top_price) for multiple in _MULTIPLES]
        )
        # `sells` is [multiple, episode]. `above` is the index just past the highest multiple that
        # the agent refuses, or 0 if it refuses none. The row of zeros ends argmin's search.
        above = len(_MULTIPLES) - np.argmin(
            np.vstack([sells[::-1], np.zeros_like(sells[0])]), axis=0
        )
        edges = self._top_price * np.array([0, *_MULTIPLES, _MULTIPLES[-1]])
        low = edges[above]
        high = edges[above + 1]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_sold = self._sells(resource, middle)
            low = np.where(is_sold, low, middle)
            high = np.where(is_sold, middle, high)
        decimals = 6 - int(np.log10(self._top_price))
        view = game.view()
        is_held = self._known & (game._freed() < lead[:, None])
        forecast = np.full(game.size, np.nan)
        for env_index in np.flatnonzero(view.samples).tolist():
            history = view.history(env_index)
            later = history[history["lead"] <= lead[env_index]]
            forecast[env_index] = (
                later["units"] @ routes[later["route"], resource] / view.samples[env_index]
            )
        units = game._buffer["units"] * routes[game._buffer["route"], resource]
        capacity = game._state.capacity[:, resource]
        on_hand = capacity - self._remaining[:, resource]
        columns = {
            "capacity": capacity,
            "in_log": (units * is_held).sum(axis=1),
            "on_hand": on_hand,
            "forecast": forecast.round(6),
            "bid_price": np.where(sells[-1], (high * (above > 0)).round(decimals), np.inf),
        }
        if isinstance(game, CancellingGame):
            columns["expected_shows"] = game._forecast.mean[:, resource].round(2)
            columns["overbook_by"] = (on_hand + self._most_sold(resource) - capacity).clip(0)
        # An agent is irregular if it accepts some price below one that it refuses.
        return columns | {"irregular": sells.sum(axis=0) != len(_MULTIPLES) - above}

    def _most_sold(self, resource: int) -> Floats:
        """Return how many more units the agent would sell now, at the highest price tried."""
        most = _TIMES_CAPACITY * int(self._game._state.capacity.max()) + 1
        low = np.zeros(self._game.size, int)
        high = np.full(self._game.size, most)
        while (low < high).any():
            middle = (low + high) // 2
            is_sold = self._sells(resource, _MULTIPLES[-1] * self._top_price, middle) & (low < high)
            low = np.where(is_sold, middle + 1, low)
            high = np.where(is_sold, high, middle)
        return np.where(low == most, np.inf, low)

    def _sells(self, resource: int, fare: Any, more: Ints | int = 0) -> Bools:
        """Return whether the agent would sell one unit at `fare`, having just sold `more`."""
        game = self._game
        state = game._state
        routes = game._table.routes
        self._request["fare"] = fare
        self._request["route"] = len(routes) - len(routes.T) + resource
        game._buffer[game._all_envs, self._counts] = self._request
        state.asked[:] = self._asked
        state.remaining[:] = self._remaining
        state.remaining[:, resource] -= more
        game._next_request(game._all_envs)
        if isinstance(game, CancellingGame):
            rate, mean, variance = game._forecast
            mean[:, resource] += more * rate
            variance[:, resource] += more * rate * (1 - rate)
        return (would_do(self._agent, game.view()) > 0) & game.mask[:, 1]
