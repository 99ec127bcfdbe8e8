"""The rules of replaying a log with its cancellations, for a batch."""

import math
from typing import Any

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.core.tracking import DecisionTracker, PendingDecisions, Requests
from rmgym.jit import compiled, unnamed
from rmgym.tasks.common.game import SHOW_TALLIES
from rmgym.tasks.common.state import allocate
from rmgym.tasks.log.cancelling.hindsight import Seatings
from rmgym.tasks.log.cancelling.show_rates import FateTable, OnHand, Outlook, look_ahead
from rmgym.tasks.log.cancelling.view import CancellingView
from rmgym.tasks.log.rules import LogGame, earliest


class CancellingGame(LogGame):
    """Any request may be accepted. A cancellation frees its units for requests on later days."""

    loss_kinds = ("accepting", "rejecting shows", "rejecting others")

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        table, problem = self._table, self.problem
        self._table_fates = FateTable(np.asarray(table.shows), np.asarray(table.freed))
        self._refund, denial_cost = problem.refund or 0.0, problem.denial_cost or 1.0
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

    def _open_plans(self, slots: Ints, requests: Array) -> Floats:
        rows, is_real = self._rows[slots, :-1], requests["units"] > 0
        self._fates.shows[slots, :-1] = shows = self._table_fates.shows[rows] & is_real
        self._fates.freed[slots, :-1] = np.where(is_real, self._table_fates.freed[rows], -1.0)
        self._on_hand.is_held[slots], self._outcomes[slots], self._versions[slots] = False, 0.0, -1
        gone = np.array([math.fsum(fares) for fares in (requests["fare"] * ~shows).tolist()])
        return np.asarray(self._seatings.open(slots, requests, shows) + (1 - self._refund) * gone)

    def step(self, actions: Array) -> Floats:
        state, playing = self._state, np.flatnonzero(~self.done)
        request, asked = state.request[playing], (playing, state.step[playing])
        sold, shows = actions[playing] > 0, self._fates.shows[asked]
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
        for slot in playing[self.done[playing]]:
            self._close(slot)
        if not self.pays_regret:
            return self.value - before
        rewards = np.zeros(self.size)
        rewards[playing] -= given_up
        self.losses[playing, np.where(sold, 0, np.where(shows, 1, 2))] += given_up
        return rewards

    def _close(self, slot: int) -> None:
        fares, shows = self._buffer["fare"][slot], self._fates.shows[slot]
        accepted = self._accepted[slot]
        denied, cost, empty = self._seatings.deny(slot)
        gone = math.fsum(fares[accepted & ~shows])
        self._outcomes[slot] = denied, empty, self._refund * gone
        self.value[slot] = math.fsum(fares[accepted & shows]) + (1 - self._refund) * gone - cost

    def _next_request(self, slots: Ints) -> None:
        state, routes, closed = self._state, self._table.routes, self._history.closed
        on_hand, freed = unnamed(self._on_hand), self._fates.freed
        _release(slots, on_hand, freed, routes, self._refund, state.remaining, self.value)
        super()._next_request(slots)
        self.mask[slots, 1] = ~self.done[slots]
        for slot in slots[closed.versions[slots] != self._versions[slots]].tolist():
            self._take_in_history(slot)
        by_class = self._table.class_label == "class"
        known = on_hand, unnamed(closed), unnamed(self._past), routes, self._first_leads
        look_ahead(slots[~self.done[slots]], *known, by_class, unnamed(self._outlook))

    def _take_in_history(self, slot: int) -> None:
        """These episodes have closed, so every fate in them is known."""
        closed, rows = self._history.closed, self._history.rows(slot)
        for own, whole in zip(self._past, self._table_fates, strict=True):
            own[slot, : len(rows)] = whole[rows]
        showed = closed.requests[slot, : len(rows)][self._table_fates.shows[rows]]
        self._showed.requests[slot], self._showed.lengths[slot] = 0, len(showed)
        self._showed.requests[slot, : len(showed)] = showed
        self._versions[slot] = closed.versions[slot]

    def view(self) -> CancellingView:
        shared = self.problem, self._state, self, self._history.closed
        return CancellingView(self._outlook, self._showed, *shared)

    def outcomes(self) -> dict[str, Array]:
        return super().outcomes() | dict(zip(SHOW_TALLIES, self._outcomes.T.copy(), strict=True))

    def requests(self) -> Requests:
        """A request that does not show pays what is not refunded, and takes nothing."""
        requests, shows = super().requests(), self._fates.shows[self._is_real()]
        fares = np.where(shows, requests.fare, (1 - self._refund) * requests.fare)
        return requests._replace(fare=fares, units=requests.units * shows)

    def _in_hindsight(self) -> Bools:
        taken = ~self._fates.shows[:, :-1] & (self._refund < 1)
        for slot, products in enumerate(self._seatings.products):
            showing = np.flatnonzero(self._fates.shows[slot])
            choices = products[None, showing], self._seatings.planned(slot)[None]
            taken[slot, showing] = earliest(*choices, np.array([len(showing)]))[0]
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
    slots: Ints,
    on_hand: OnHand,
    freed: Floats,
    routes: Floats,
    refund: float,
    remaining: Floats,
    value: Floats,
) -> None:
    """Free the units of the bookings that have cancelled by the next request, and refund them."""
    buffer, step, is_held = on_hand
    for slot in slots:
        now = buffer[slot, step[slot]].lead
        for position, booking in enumerate(buffer[slot, : step[slot]]):
            if is_held[slot, position] and freed[slot, position] >= now:
                is_held[slot, position] = False
                remaining[slot] += routes[booking.route] * booking.units
                value[slot] -= refund * booking.fare
