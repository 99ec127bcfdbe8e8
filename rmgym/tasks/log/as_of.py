"""An agent's prices for a log's open episodes, as that log's replay stood when a day began."""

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
from rmgym.tasks.log.reading.episodes import EpisodeTable
from rmgym.tasks.log.rules import LogGame

# The shares of the highest price that are tried first, and the halvings of the gap that follow.
_SHARES, _HALVINGS = 2.0 ** np.array([-30, -6, -5, -4, -3, -2, -1, 0, 1, 2, 4]), 27
_TIMES_CAPACITY = 4


def made_before(table: EpisodeTable, day: int) -> Bools:
    return np.asarray(table.requests["lead"] > table.closes[table.episode_of_each_request()] - day)


class Replay:
    """Stops each episode at the start of a day, where a made-up request for one unit then waits.

    The table's last routes must each take one resource. Every episode needs an earlier request.
    """

    def __init__(self, game: LogGame, agent: Agent, day: int, takes_all: bool) -> None:
        self._game = game
        self._agent = agent
        self._day = day
        table = game._table
        self._env_indices = np.arange(game.size)
        is_known = made_before(table, day)
        game.start_all()
        self._counts = (is_known[game._rows] & game._is_real()).sum(axis=1)
        self._known = np.arange(game._buffer.shape[1]) < self._counts[:, None]
        self._top = (table.requests["fare"] / table.requests["units"])[is_known].max()
        self._request = np.zeros(game.size, table.requests.dtype)
        self._request["lead"] = table.closes[game._playing] - day
        self._request["units"] = 1
        self._request["kind"] = np.bincount(table.requests["kind"][is_known]).argmax()
        game._buffer[self._env_indices, self._counts] = self._request

        view = game.view()
        agent.start(np.ones(game.size, np.bool_))
        while not game.done.all():
            actions = checked_actions(agent.act(view), game.action_space, game.size, game.done)
            game.step(actions | takes_all)
            game.done |= view.step == self._counts
        self._asked = game._state.asked.copy()
        self._remaining = game._state.remaining.copy()
        self._asked[:, 0] -= table.routes[0].sum()  # the request that stopped it

    def table(self, update: Callable[[float], None]) -> ControlTable:
        game = self._game
        table = self._game._table
        rows = []
        for resource in range(resources := len(table.routes.T)):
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
        game = self._game
        lead = self._request["lead"]
        routes = self._game._table.routes
        sells = np.array([self._sells(resource, share * self._top) for share in _SHARES])
        # As with a protection level, the price is the highest that it still refuses.
        above = len(_SHARES) - np.argmin(np.vstack([sells[::-1], np.zeros_like(sells[0])]), axis=0)
        edges = self._top * np.array([0, *_SHARES, _SHARES[-1]])
        low = edges[above]
        high = edges[above + 1]
        for _ in range(_HALVINGS):
            is_sold = self._sells(resource, middle := (low + high) / 2)
            low = np.where(is_sold, low, middle)
            high = np.where(is_sold, middle, high)
        places = 6 - int(np.log10(self._top))
        view = game.view()
        is_held = self._known & (game._freed() < lead[:, None])
        forecast = np.full(game.size, np.nan)
        for env_index in np.flatnonzero(view.samples).tolist():
            later = (history := view.history(env_index))[history["lead"] <= lead[env_index]]
            forecast[env_index] = (
                later["units"] @ routes[later["route"], resource] / view.samples[env_index]
            )
        units = game._buffer["units"] * routes[game._buffer["route"], resource]
        columns = {
            "capacity": (capacity := game._state.capacity[:, resource]),
            "in_log": (units * is_held).sum(axis=1),
            "on_hand": (on_hand := capacity - self._remaining[:, resource]),
            "forecast": forecast.round(6),
            "bid_price": np.where(sells[-1], (high * (above > 0)).round(places), np.inf),
        }
        if isinstance(game, CancellingGame):
            columns["expected_shows"] = game._outlook.mean[:, resource].round(2)
            columns["overbook_by"] = (on_hand + self._most_sold(resource) - capacity).clip(0)
        return columns | {"irregular": sells.sum(axis=0) != len(_SHARES) - above}

    def _most_sold(self, resource: int) -> Floats:
        """Return how many more it would take now, at the highest price that is tried."""
        most = _TIMES_CAPACITY * int(self._game._state.capacity.max()) + 1
        low = np.zeros(self._game.size, np.int64)
        high = np.full(self._game.size, most)
        while (low < high).any():
            is_sold = self._sells(
                resource, _SHARES[-1] * self._top, middle := (low + high) // 2
            ) & (low < high)
            low = np.where(is_sold, middle + 1, low)
            high = np.where(is_sold, high, middle)
        return np.where(low == most, np.inf, low)

    def _sells(self, resource: int, fare: Any, more: Ints | int = 0) -> Bools:
        """Would it sell one unit of the resource alone, if it had just sold `more` of them?"""
        game = self._game
        state = self._game._state
        routes = self._game._table.routes
        self._request["fare"] = fare
        self._request["route"] = len(routes) - len(routes.T) + resource
        game._buffer[self._env_indices, self._counts] = self._request
        state.asked[:] = self._asked
        state.remaining[:] = self._remaining
        state.remaining[:, resource] -= more
        game._next_request(self._env_indices)
        if isinstance(game, CancellingGame):
            rate, mean, variance = game._outlook
            mean[:, resource] += more * rate
            variance[:, resource] += more * rate * (1 - rate)
        return np.asarray((would_do(self._agent, game.view()) > 0) & game.mask[:, 1])
