"""Ball and Queyranne's controls for fares from a range: sections 2.2 and 2.3."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from baselines.single_leg.nesting import Nesting
from rmgym.core import TOLERANCE, Agent, Array, Bools, Floats, InputError, Ints
from rmgym.jit import compiled
from rmgym.tasks.booking import BookingProblem, BookingView


def bid_price_control(problem: BookingProblem, nesting: Nesting | None, rho: float | None) -> Agent:
    if problem.divisible and rho is not None:
        raise InputError("rho is for whole seats, and these are divisible")
    nesting = nesting or "theft"
    return (
        ContinuousControl(problem, nesting)
        if problem.divisible
        else DiscreteControl(problem, nesting, rho)
    )


class _Control(Agent):
    """Q(f) limits all sales (theft nesting), or the sales at each fare and below (standard)."""

    knows = "nothing"
    reads_clock = False
    problem: BookingProblem
    facts: dict[str, Any]

    def __init__(self, problem: BookingProblem, nesting: Nesting) -> None:
        super().__init__(problem)
        assert problem.fare_range is not None
        self._low, self._high = problem.fare_range
        self._seats = float(problem.capacities[0])
        self._nesting = nesting
        self.depends_on = "observation" if nesting == "theft" else "history"

    @abstractmethod
    def booking_limit(self, fares: Floats) -> Floats:
        """Return Q at each of these fares."""

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            # Each episode's sales, lowest fare first, as rows of (fare, units, Q at that fare).
            self._book = np.empty((len(fresh), 8, 3))
            self._entries = np.empty(len(fresh), np.int64)
            self._last = np.empty((len(fresh), 3))  # the last request's fare, sales before it, Q
        self._entries[fresh] = 0
        self._last[fresh] = 0.0

    def act(self, view: BookingView) -> Array:
        fare = np.maximum(view.fare, self._low)
        sold = view.sold[:, 0]
        limit = self.booking_limit(fare)
        if self._nesting == "theft":
            return self.problem.sell(view, limit - sold)
        if self._entries.max() == self._book.shape[1]:
            self._book = np.concatenate([self._book, self._book], axis=1)
        now = np.column_stack([fare, sold, limit])
        room = _nested_room(self._book, self._entries, self._last, now)
        self._last = now
        return self.problem.sell(view, room)

    def limits(self) -> dict[str, Any]:
        fares = np.unique(np.linspace(self._low, self._high, 9))[::-1]
        columns = {"fare": fares.tolist(), "booking_limit": self.booking_limit(fares).tolist()}
        return {"nesting": self._nesting} | self.facts | columns


class ContinuousControl(_Control):
    """Equation (15), with competitive ratio 1/(1 - ln r) by Theorem 7."""

    def __init__(self, problem: BookingProblem, nesting: Nesting) -> None:
        super().__init__(problem, nesting)
        self._rho = 1 / (1 + math.log(self._high / self._low))
        self.facts = {"competitive_ratio": self._rho}

    def booking_limit(self, fares: Floats) -> Floats:
        return np.asarray(self._seats * self._rho * (1 + np.log(fares / self._low)))


class DiscreteControl(_Control):
    """After ⌈ρn⌉ sales the price rises by a factor of 1 + 1/(ρn) a seat.

    This follows the paper's text and (20), from which its (16) and (17) are off by one. Where ρ
    meets (18) the ratio is at least ρ - 1/(ρn + 1), by Theorem 8. The default is the greatest
    such ρ.
    """

    def __init__(self, problem: BookingProblem, nesting: Nesting, rho: float | None) -> None:
        super().__init__(problem, nesting)
        self._seats = seats = max(self._seats, 1.0)
        greatest = greatest_rho(seats, self._low / self._high)
        self._rho = rho = rho or greatest or 0.5  # one seat meets (18) with no ρ, and any sells it
        bound = max(rho - 1 / (rho * seats + 1), 0.0) if rho <= greatest else None
        self.facts = {"rho": rho, "competitive_ratio_at_least": bound}

    def booking_limit(self, fares: Floats) -> Floats:
        outright = self._rho * self._seats
        rises = np.floor(np.log(fares / self._low) / math.log1p(1 / outright) + TOLERANCE)
        limits = np.minimum(math.ceil(outright - TOLERANCE) + rises, self._seats)
        # The last prices can pass the highest fare, which would leave seats that no one can buy.
        return np.where(fares >= self._high, self._seats, limits)


def greatest_rho(seats: float, low_share: float) -> float:
    """Return the greatest ρ that meets (18): n(1 - ρ) rises, at least one, must span the fares."""
    low = 0.0
    high = 1 - 1 / seats
    if high <= 0:
        return low
    for _ in range(60):
        rho = (low + high) / 2
        spans = seats * (1 - rho) * math.log1p(1 / (rho * seats)) >= -math.log(low_share)
        low, high = (rho, high) if spans else (low, rho)
    return low


@compiled
def _nested_room(book: Floats, entries: Ints, last: Floats, now: Floats) -> Floats:
    """Enter each episode's last sale, and return the least room at this fare and above."""
    room = np.empty(len(now))
    for env_index in range(len(now)):
        sales = book[env_index]
        units = now[env_index, 1] - last[env_index, 1]
        if units > 0:
            place = entries[env_index]
            while place and sales[place - 1, 0] > last[env_index, 0]:
                for column in range(3):
                    sales[place, column] = sales[place - 1, column]
                place -= 1
            sales[place, 0] = last[env_index, 0]
            sales[place, 1] = units
            sales[place, 2] = last[env_index, 2]
            entries[env_index] += 1
        room[env_index] = now[env_index, 2]
        sold = 0.0
        for place in range(entries[env_index]):
            sold += sales[place, 1]
            limit = sales[place, 2] if sales[place, 0] > now[env_index, 0] else now[env_index, 2]
            room[env_index] = min(room[env_index], limit - sold)
    return room
