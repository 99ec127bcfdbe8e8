"""The rules of replaying a log with its cancellations and no-shows, so that overbooking pays.

Overbooking is accepting more bookings than fit, since some customers will not show up. A booking is
"held", or "on hand", from its acceptance until it cancels. A request's `lead` is the days until its
episode closes, so leads fall as time passes.

Agents are told each booking's show rate: the chance that it shows up. Rates are estimated from
"history", the requests of similar episodes that have closed. Requests are grouped by how long
before their first day they were made (a band of lead time), and by fare class. A held booking is
compared with those of history that had not cancelled by the same lead.

A rate from few requests is shrunk toward a broader rate:

    rate = (showed + 10 * broader rate) / (requests + 10)

A class is shrunk toward its band, a band toward all requests, and all requests toward 1.
"""

import math
from typing import Any

import numpy as np

from rmgym.core import (
    MAX_CLASSES,
    Array,
    DecisionTracker,
    Floats,
    Ints,
    PendingDecisions,
    Requests,
)
from rmgym.jit import as_tuple, compiled, inlined
from rmgym.tasks.common import SHOW_TALLIES, PlainTuple, allocate
from rmgym.tasks.log.problem import ShowForecast
from rmgym.tasks.log.rules import LogGame
from rmgym.tasks.log.view import CancellingView

# The edges, in days, between the bands of lead time that have a show rate of their own.
_LEAD_EDGES = np.array([1.0, 4, 8, 15, 31, 61, 121, 241])
_BANDS = len(_LEAD_EDGES) + 1
# The rate that another is shrunk toward counts as this many requests.
_PRIOR = 10
# The groups that rates are kept for: a new request, and a booking before and after its first day.
_NEW, _WAITING, _BEGUN = range(3)


class CancellingGame(LogGame):
    """A `LogGame` in which any request may be accepted.

    A cancellation is refunded in part, and frees its units for requests on later days. At the end,
    those who show and do not fit are denied, at a multiple of their fare.
    """

    loss_kinds = ("accepting", "rejecting shows", "rejecting others")

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        table = self._table
        # By row of the table: whether it shows, and the lead from which its units are free again.
        self._shows = np.asarray(table.shows)
        self._freed_at = np.asarray(table.freed)
        self._refund = self.problem.refund or 0.0
        self._is_held = np.zeros_like(self._accepted)
        self._outcomes = np.zeros((self.size, len(SHOW_TALLIES)))
        self._forecast = allocate(ShowForecast, self.size, resources=table.resources)
        self._forecast.show_rate[:] = 1.0
        # Of each env's history: its rows in the table, those that showed, and the version of both.
        closed = self._history.closed
        self._history_rows = np.zeros(closed.requests.shape, int)
        self._showed = closed._replace(
            requests=closed.requests.copy(), lengths=closed.lengths.copy()
        )
        self._versions = np.zeros(self.size, int)
        # The lead at which each route's first day begins.
        days = table.closes[0] - table.starts[0]
        self._first_leads = np.where(table.are_stays, days - table.routes.argmax(axis=1), 1.0)

    def _start_plans(self, env_indices: Ints, requests: Array) -> Floats:
        self._is_held[env_indices] = False
        self._outcomes[env_indices] = 0.0
        # No history has this version, so `_next_request` takes in the new one.
        self._versions[env_indices] = -1
        shows = self._shows[self._rows[env_indices, :-1]] & (requests["units"] > 0)
        absent: Floats = np.array(
            [math.fsum(fares) for fares in (requests["fare"] * ~shows).tolist()]
        )
        on_shows = self._plan.start(env_indices, requests, shows, self._state.capacity)
        return on_shows + (1 - self._refund) * absent

    def step(self, actions: Array) -> Floats:
        self._is_held[self._all_envs, self._state.step] = actions * ~self.done
        before = self.value.copy()
        rewards = super().step(actions)
        return rewards if self.pays_regret else self.value - before

    def _charge(self, products: Ints, sales: Floats) -> tuple[Floats, Ints]:
        state = self._state
        # Indices into `loss_kinds`. A product of -1 marks a request that will not show.
        kinds = np.where(sales, 0, np.where(products >= 0, 1, 2))
        unrefunded = (kinds == 2) * (1 - self._refund) * state.request["fare"]
        return self._plan.charge(products, sales, state.capacity, unrefunded), kinds

    def _close(self, env_index: int) -> None:
        """Deny the cheapest set of those who show, so that the rest fit, and add up the value."""
        plan = self._plan
        capacity = self._state.capacity
        accepted = self._accepted[env_index]
        products = plan.products[env_index]
        shows = accepted & (products >= 0)
        # Solve again with only the accepted bookings that show. Their value is the cost of denial.
        plan.bounds[env_index] = np.bincount(products[shows], minlength=plan.bounds.shape[1])
        plan.solve(np.array([env_index]), capacity)
        costs, units, routes, _ = (each[env_index] for each in plan.solver.products)
        seated = plan.sales[env_index]
        denied = plan.bounds[env_index] - seated
        empty = capacity[env_index].sum() - seated @ (
            self._table.routes.sum(axis=1)[routes] * units
        )
        fares = self._buffer["fare"][env_index]
        absent = math.fsum(fares[accepted & ~shows])
        self._outcomes[env_index] = denied.sum(), empty, self._refund * absent
        kept = math.fsum(fares[shows]) + (1 - self._refund) * absent
        self.value[env_index] = kept - math.fsum((denied * costs).tolist())

    def _next_request(self, env_indices: Ints) -> list[int]:
        state = self._state
        closed = self._history.closed
        on_hand = self._buffer, state.step, self._is_held, self._table.routes, self._freed_at
        _cancel(env_indices, on_hand, self._rows, self._refund, state.remaining, self.value)
        ended = super()._next_request(env_indices)
        self.mask[env_indices, 1] = ~self.done[env_indices]
        for env_index in np.flatnonzero(closed.versions != self._versions).tolist():
            self._take_in_history(env_index)
        history = closed.requests, closed.lengths, self._history_rows, self._shows
        cells = self._first_leads, self._table.class_label == "class"
        playing = env_indices[~self.done[env_indices]]
        _forecast_shows(playing, on_hand, history, *cells, as_tuple(self._forecast))
        return ended

    def _take_in_history(self, env_index: int) -> None:
        """Note who showed in an env's new history. Those episodes have closed, so that is known."""
        closed = self._history.closed
        rows = self._history.rows(env_index)
        self._history_rows[env_index, : len(rows)] = rows
        showed = closed.requests[env_index, : len(rows)][self._shows[rows]]
        self._showed.requests[env_index] = 0
        self._showed.lengths[env_index] = len(showed)
        self._showed.requests[env_index, : len(showed)] = showed
        self._versions[env_index] = closed.versions[env_index]

    def view(self) -> CancellingView:
        shared = self.problem, self._state, self, self._history.closed
        return CancellingView(self._forecast, self._showed, *shared)

    def outcomes(self) -> dict[str, Array]:
        return super().outcomes() | dict(zip(SHOW_TALLIES, self._outcomes.T.copy(), strict=True))

    def requests(self) -> Requests:
        """Return the requests. One that does not show pays what is not refunded, for no units."""
        requests = super().requests()
        shows = self._plan.products[self._is_real()] >= 0
        return requests._replace(
            fare=np.where(shows, 1, 1 - self._refund) * requests.fare,
            units=requests.units * shows,
            in_hindsight=np.where(shows, requests.in_hindsight, self._refund < 1),
        )

    def _freed(self) -> Floats:
        return np.where(self._is_real(), self._freed_at[self._rows], -1.0)

    def tracker(self) -> DecisionTracker:
        frame, pending, held, _ = super().tracker()
        return DecisionTracker(
            frame._replace(seats=None), lambda: PendingDecisions(*pending()[:2]), held
        )


@compiled
def _cancel(
    env_indices: Ints,
    on_hand: PlainTuple,
    rows: Ints,
    refund: float,
    remaining: Floats,
    value: Floats,
) -> None:
    """Free the units of the bookings that have cancelled by the next request, and refund them."""
    buffer, step, is_held, routes, freed_at = on_hand
    for env_index in env_indices:
        now = buffer[env_index, step[env_index]].lead
        for position, booking in enumerate(buffer[env_index, : step[env_index]]):
            if is_held[env_index, position] and freed_at[rows[env_index, position]] >= now:
                is_held[env_index, position] = False
                remaining[env_index] += routes[booking.route] * booking.units
                value[env_index] -= refund * booking.fare


@compiled
def _forecast_shows(
    env_indices: Ints,
    on_hand: PlainTuple,
    history: PlainTuple,
    first_leads: Floats,
    by_class: bool,
    forecast: ShowForecast,
) -> None:
    """Estimate show rates from each env's history, and write them into `forecast`."""
    buffer, step, is_held, routes, freed_at = on_hand
    past, lengths, rows, shows = history
    show_rate, mean, variance = forecast
    counts = np.empty((2, 3, _BANDS, MAX_CLASSES))  # [those who showed or all, group, band, class]
    for env_index in env_indices:
        waiting = buffer[env_index, step[env_index]]
        counts[:] = 0.0
        for index, request in enumerate(past[env_index, : lengths[env_index]]):
            row = np.uint64(rows[env_index, index])
            group, band, kind = _cell(request, waiting.lead, first_leads, by_class)
            counts[0, _NEW, band, kind] += shows[row]
            counts[1, _NEW, band, kind] += 1
            # At the present lead, this past request had been made and had not yet cancelled.
            if freed_at[row] < waiting.lead <= request.lead:
                counts[0, group, band, kind] += shows[row]
                counts[1, group, band, kind] += 1
        rates = _rates(counts)
        _, band, kind = _cell(waiting, waiting.lead, first_leads, by_class)
        show_rate[env_index] = rates[_NEW, band, kind]
        mean[env_index] = variance[env_index] = 0.0
        for position, booking in enumerate(buffer[env_index, : step[env_index]]):
            if is_held[env_index, position]:
                rate = rates[_cell(booking, waiting.lead, first_leads, by_class)]
                for resource in range(routes.shape[1]):
                    units = routes[booking.route, resource] * booking.units
                    mean[env_index, resource] += units * rate
                    variance[env_index, resource] += units * units * rate * (1 - rate)


@inlined
def _cell(request: Any, now: float, first_leads: Floats, by_class: bool) -> tuple[int, int, int]:
    """Return the group, band of lead time and class of a booking that is held at lead `now`."""
    first_lead = first_leads[request.route]
    band = 0
    for edge in _LEAD_EDGES:
        band += request.lead - first_lead >= edge
    return _BEGUN if now <= first_lead - 1 else _WAITING, band, request.kind * by_class


@compiled
def _rates(counts: Floats) -> Floats:
    """Return the show rates by [group, band, class]. With no history, all are taken to show."""
    rates = np.empty(counts.shape[1:])
    for group in range(len(rates)):
        showed = counts[0, group]
        asked = counts[1, group]
        overall = (showed.sum() + _PRIOR) / (asked.sum() + _PRIOR)
        for band in range(_BANDS):
            usual = (showed[band].sum() + _PRIOR * overall) / (asked[band].sum() + _PRIOR)
            for kind in range(MAX_CLASSES):
                rates[group, band, kind] = (showed[band, kind] + _PRIOR * usual) / (
                    asked[band, kind] + _PRIOR
                )
    return rates
