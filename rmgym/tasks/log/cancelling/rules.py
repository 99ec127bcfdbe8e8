"""The rules of replaying a log with its cancellations, for a batch."""

import math
from typing import Any

import numpy as np

from rmgym.core import Array, Bools, DecisionTracker, Floats, Ints, PendingDecisions, Requests
from rmgym.jit import as_tuple, compiled
from rmgym.tasks.common import SHOW_TALLIES, allocate
from rmgym.tasks.log.cancelling.hindsight import Seatings
from rmgym.tasks.log.cancelling.show_rates import FateTable, OnHand, Outlook, look_ahead
from rmgym.tasks.log.cancelling.view import CancellingView
from rmgym.tasks.log.rules import LogGame, earliest


class CancellingGame(LogGame):
    """Any request may be accepted. A cancellation frees its units for requests on later days."""

    loss_kinds = ("accepting", "rejecting shows", "rejecting others")

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        table = self._table
        problem = self.problem
        self._table_fates = FateTable(np.asarray(table.shows), np.asarray(table.freed))
        self._refund = problem.refund or 0.0
        denial_cost = problem.denial_cost or 1.0
        self._fates = _no_fates(self._buffer.shape)
        self._on_hand = OnHand(self._buffer, self._state.step, np.zeros_like(self._accepted))
        longest = self._buffer.shape[1] - 1
        self._seatings = Seatings(table.routes, self._state.capacity, longest, denial_cost)
        self._outcomes = np.zeros((self.size, len(SHOW_TALLIES)))
        self._outlook = allocate(Outlook, self.size, resources=len(table.routes.T))
        self._outlook.show_rate[:] = 1.0
        closed = self._history.closed
        self._past = _no_fates(closed.requests.shape)
        self._showed = closed._replace(
            requests=closed.requests.copy(), lengths=closed.lengths.copy()
        )
        self._versions = np.zeros(self.size, np.int64)
        self._first_leads = np.ones(len(table.routes))
        if table.are_stays:
            self._first_leads = len(table.routes.T) - 1.0 * table.routes.argmax(axis=1)

    def _shared(self) -> tuple[object, ...]:
        return *super()._shared(), *self._table_fates, *self._fates

    def _open_plans(self, env_indices: Ints, requests: Array) -> Floats:
        rows = self._rows[env_indices, :-1]
        is_real = requests["units"] > 0
        self._fates.shows[env_indices, :-1] = shows = self._table_fates.shows[rows] & is_real
        self._fates.freed[env_indices, :-1] = np.where(is_real, self._table_fates.freed[rows], -1.0)
        self._on_hand.is_held[env_indices] = False
        self._outcomes[env_indices] = 0.0
        self._versions[env_indices] = -1
        gone = np.array([math.fsum(fares) for fares in (requests["fare"] * ~shows).tolist()])
        return np.asarray(
            self._seatings.open(env_indices, requests, shows) + (1 - self._refund) * gone
        )

    def step(self, actions: Array) -> Floats:
        state = self._state
        playing = np.flatnonzero(~self.done)
        request = state.request[playing]
        asked = (playing, state.step[playing])
        sold = actions[playing] > 0
        shows = self._fates.shows[asked]
        needs = self._table.routes[request["route"]] * request["units"][:, None]
        state.remaining[playing] -= needs * sold[:, None]
        self._accepted[asked] = self._on_hand.is_held[asked] = sold
        given_up = np.where(sold | shows, 0.0, (1 - self._refund) * request["fare"])
        showing = playing[shows], asked[1][shows], sold[shows]
        given_up[shows] = self._seatings.answer(*showing, self.pays_regret)
        before = self.value.copy()
        self.value[playing] += sold * request["fare"]
        state.step[playing] += 1
        self._next_request(playing)
        for env_index in playing[self.done[playing]]:
            self._close(env_index)
        if not self.pays_regret:
            return self.value - before
        rewards = np.zeros(self.size)
        rewards[playing] -= given_up
        self.losses[playing, np.where(sold, 0, np.where(shows, 1, 2))] += given_up
        return rewards

    def _close(self, env_index: int) -> None:
        fares = self._buffer["fare"][env_index]
        shows = self._fates.shows[env_index]
        accepted = self._accepted[env_index]
        denied, cost, empty = self._seatings.deny(env_index)
        gone = math.fsum(fares[accepted & ~shows])
        self._outcomes[env_index] = denied, empty, self._refund * gone
        self.value[env_index] = (
            math.fsum(fares[accepted & shows]) + (1 - self._refund) * gone - cost
        )

    def _next_request(self, env_indices: Ints) -> None:
        state = self._state
        routes = self._table.routes
        closed = self._history.closed
        on_hand = as_tuple(self._on_hand)
        freed = self._fates.freed
        _release(env_indices, on_hand, freed, routes, self._refund, state.remaining, self.value)
        super()._next_request(env_indices)
        self.mask[env_indices, 1] = ~self.done[env_indices]
        for env_index in env_indices[
            closed.versions[env_indices] != self._versions[env_indices]
        ].tolist():
            self._take_in_history(env_index)
        by_class = self._table.class_label == "class"
        known = on_hand, as_tuple(closed), as_tuple(self._past), routes, self._first_leads
        look_ahead(env_indices[~self.done[env_indices]], *known, by_class, as_tuple(self._outlook))

    def _take_in_history(self, env_index: int) -> None:
        """These episodes have closed, so every fate in them is known."""
        closed = self._history.closed
        rows = self._history.rows(env_index)
        for own, whole in zip(self._past, self._table_fates, strict=True):
            own[env_index, : len(rows)] = whole[rows]
        showed = closed.requests[env_index, : len(rows)][self._table_fates.shows[rows]]
        self._showed.requests[env_index] = 0
        self._showed.lengths[env_index] = len(showed)
        self._showed.requests[env_index, : len(showed)] = showed
        self._versions[env_index] = closed.versions[env_index]

    def view(self) -> CancellingView:
        shared = self.problem, self._state, self, self._history.closed
        return CancellingView(self._outlook, self._showed, *shared)

    def outcomes(self) -> dict[str, Array]:
        return super().outcomes() | dict(zip(SHOW_TALLIES, self._outcomes.T.copy(), strict=True))

    def requests(self) -> Requests:
        """A request that does not show pays what is not refunded, and takes nothing."""
        requests = super().requests()
        shows = self._fates.shows[self._is_real()]
        fares = np.where(shows, requests.fare, (1 - self._refund) * requests.fare)
        return requests._replace(fare=fares, units=requests.units * shows)

    def _in_hindsight(self) -> Bools:
        taken = ~self._fates.shows[:, :-1] & (self._refund < 1)
        for env_index, products in enumerate(self._seatings.products):
            showing = np.flatnonzero(self._fates.shows[env_index])
            choices = products[None, showing], self._seatings.planned(env_index)[None]
            taken[env_index, showing] = earliest(*choices, np.array([len(showing)]))[0]
        return taken

    def _freed(self) -> Floats:
        return self._fates.freed

    def tracker(self) -> DecisionTracker:
        frame, pending, held, _ = super().tracker()
        return DecisionTracker(
            frame._replace(seats=None), lambda: PendingDecisions(*pending()[:2]), held
        )


def _no_fates(shape: tuple[int, ...]) -> FateTable:
    return FateTable(np.zeros(shape, np.bool_), np.full(shape, -1.0))


@compiled
def _release(
    env_indices: Ints,
    on_hand: OnHand,
    freed: Floats,
    routes: Floats,
    refund: float,
    remaining: Floats,
    value: Floats,
) -> None:
    """Free the units of the bookings that have cancelled by the next request, and refund them."""
    buffer, step, is_held = on_hand
    for env_index in env_indices:
        now = buffer[env_index, step[env_index]].lead
        for position, booking in enumerate(buffer[env_index, : step[env_index]]):
            if is_held[env_index, position] and freed[env_index, position] >= now:
                is_held[env_index, position] = False
                remaining[env_index] += routes[booking.route] * booking.units
                value[env_index] -= refund * booking.fare
