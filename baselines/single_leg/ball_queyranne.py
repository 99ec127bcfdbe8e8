"""Ball and Queyranne, "Toward robust revenue management" (2006; Operations Research, 2009).

These policies sell one resource at several fares with no forecast. Each sets *booking limits*: the
most seats to sell at a fare and below. A policy's *competitive ratio* is the share of hindsight
that it earns on the worst sequence of requests. *Hindsight* is the most revenue possible had the
sequence been known in advance. `leg.BookingLimits` explains standard and theft nesting.

The policies for a fixed list of fares come first, and then those for fares from a continuous range
(sections 2.2 and 2.3). Numbers in parentheses are the working paper's equations. As there, r is the
lowest fare divided by the highest.
"""

import math
from abc import abstractmethod
from typing import Any, Literal, cast

import numpy as np

from baselines.single_leg.leg import (
    BookingLimits,
    Leg,
    Nesting,
    OpenShare,
    limits_from_buckets,
    roundings,
)
from rmgym.core import (
    TOLERANCE,
    Agent,
    Array,
    Bools,
    Floats,
    InputError,
    Ints,
    NotApplicableError,
    Problem,
    StrDict,
)
from rmgym.jit import compiled
from rmgym.tasks.booking import BookingProblem, BookingView


def ball_queyranne(
    problem: Problem,
    nesting: Nesting | None = None,
    rounding: Literal["best", "down", "random", "extremes"] | None = None,
    rho: OpenShare | None = None,
) -> Agent:
    """Limits with the best competitive ratio, from the fares alone.

    For divisible requests the ratio is 1/Δ (Theorem 5), where Δ is the sum over the fares of 1 -
    (next lower fare) / fare. For whole seats and two fares, `rounding=best` has the ratio of
    Theorem 2. `rounding=random` has 1/Δ on average (Theorem 3). `rounding=extremes` protects either
    every seat or none, at random, and also has 1/Δ on average (Proposition 4).
    """
    if isinstance(problem, BookingProblem) and problem.fare_range:
        if rounding:
            raise InputError("rounding is for fare classes, and BidPrice has none")
        if not problem.divisible:
            return DiscreteControl(problem, nesting or "theft", rho)
        if rho:
            raise InputError("rho is for whole seats, and these are divisible")
        return ContinuousControl(problem, nesting or "theft")
    leg = Leg(problem)
    nesting = nesting or "standard"
    if rho:
        raise InputError("rho is for whole seats on BidPrice")
    fares = leg.levels.fares
    ratio, limits = competitive_limits(leg.capacity, fares)
    paying = np.count_nonzero(fares)
    leg.check_rounding(rounding)
    if not leg.is_whole:
        return _Static(leg, limits, nesting, ratio)
    if rounding not in (None, "down") and paying > 2:
        raise NotApplicableError(f"rounding={rounding} is for two fares, and there are {paying}")
    down = np.floor(limits + TOLERANCE)
    if paying != 2 or not leg.capacity:
        # No ratio is proved for more than two fares in whole seats. With one fare, or no seats, the
        # policy equals hindsight.
        return _Static(leg, down, nesting, None if paying > 2 and leg.capacity else 1.0)
    if rounding in ("random", "extremes"):
        lottery = roundings(limits)
        if rounding == "extremes":  # sell at every fare, or only at the top one
            choices = leg.capacity * np.array([limits > 0, np.eye(len(limits))[0]])
            lottery = np.array([ratio, 1 - ratio]), choices
        # A lottery is (probabilities, rows of limits), so `matmul` below gives the mean limits.
        proved = ratio if nesting == "standard" or rounding == "extremes" else None
        return _Static(
            leg, np.matmul(*lottery), nesting, proved, lottery=lottery, rounding=rounding
        )
    rounded_down, rounded_up = (
        _Static(leg, each, nesting, whole_seat_ratio(each[1] / leg.capacity, fares[1] / fares[0]))
        for each in (down, np.ceil(limits - TOLERANCE))
    )
    goes_up = rounding != "down" and rounded_up.ratio > rounded_down.ratio + 1e-12  # (4)
    return rounded_up if goes_up else rounded_down


def competitive_limits(capacity: float, fares: Floats) -> tuple[float, Floats]:
    """Return 1/Δ and the booking limits of (6) to (9), for distinct fares, highest first.

    Each fare gets seats in proportion to 1 - (next lower fare) / fare, and Δ is the sum of these
    shares. Fares of 100 and 50 have shares of 1/2 and 1. So the ratio is 2/3, and the low fare may
    take 2/3 of the capacity.
    """
    if not fares.any():
        return 1.0, np.zeros(1)
    shares = np.zeros(len(fares))  # a fare of zero gets nothing
    paying = fares[fares > 0]
    shares[: len(paying)] = 1 - np.append(paying[1:], 0.0) / paying
    limits = limits_from_buckets(shares)
    return float(1 / limits[0]), capacity * (limits / limits[0])


def whole_seat_ratio(limit_share: float, r: float) -> float:
    """Return the competitive ratio (3) of a low-fare limit that is this share of the capacity.

    It is the worse of two cases: only low fares come, or low fares come and high fares follow.
    """
    return float(min(1 - (1 - r) * limit_share, limit_share))


class _Static(BookingLimits):
    """Limits that are fixed for an episode, with their competitive ratio, if one is proved."""

    def __init__(
        self, leg: Leg, limits: Floats, nesting: str, ratio: float | None, **others: Any
    ) -> None:
        claimed = leg.unless_overruled(ratio)
        super().__init__(leg, limits, nesting, **others, competitive_ratio=claimed)
        self.ratio = ratio or 0.0


class Dynamic(Agent):
    """Two fares, with a low-fare limit that falls as high fares are sold.

    This is section 3, which is for divisible requests. With integer capacity the limit is rounded
    up, which can break the static policy's guarantee. `rounding=safe` also holds it to the static
    policy's limit, and so keeps that guarantee.
    """

    knows = "nothing"
    depends_on = "sales"
    reads_clock = False

    def __init__(self, problem: Problem, rounding: Literal["up", "safe"] | None = None) -> None:
        self._leg = leg = Leg(problem)
        super().__init__(leg.problem)
        if len(leg.levels) > 2:
            # True marks the refusal as routine, so reports do not mention it.
            raise NotApplicableError(f"is for two fares, and there are {len(leg.levels)}", True)
        leg.check_rounding(rounding)
        self._r = float(leg.levels.fares[-1] / (leg.levels.fares[0] or 1))
        static = cast(_Static, ball_queyranne(problem))
        self._most_low = static.booking_limits[-1] if rounding == "safe" else math.inf
        self._ratio = static.ratio
        if leg.is_whole and leg.capacity and self._r:
            self._ratio = whole_seat_ratio(self._limit(np.zeros(1))[0] / leg.capacity, self._r)
        if self._ratio < static.ratio - TOLERANCE and not leg.can_overrule:
            self.caveat = (
                f"rounds its limit up here, and so guarantees {self._ratio:.4g} of hindsight where"
                f" the static policy has {static.ratio:.4g}; rounding=safe keeps that"
            )

    def low_limit(self, high_sold: Floats) -> tuple[Floats, Floats]:
        """Return the limit on low fares, and the ratio that is guaranteed while it can be met."""
        capacity = self._leg.capacity
        r = self._r
        if not (capacity and r):
            return 0 * high_sold, 1 + 0 * high_sold
        # gamma is the share of the capacity sold at the high fare. alpha is the revenue of those
        # sales plus low fares in all other seats, relative to low fares in every seat.
        gamma = high_sold / capacity
        alpha = gamma / r + 1 - gamma
        share = (1 - gamma / (alpha * r)) / (1 + 1 / alpha - r)
        return capacity * share, alpha / (1 + alpha * (1 - r))

    def revised_guarantee(self, high_sold: Floats, low_sold: Floats) -> Floats:
        """Return the ratio for divisible requests, where low fares may be past the limit."""
        if_high_fares_follow = 1 - (1 - self._r) * low_sold / (self._leg.capacity or 1)
        return np.minimum(self.low_limit(high_sold)[1], if_high_fares_follow)

    def _limit(self, high_sold: Floats) -> Floats:
        """Return the limit on low fares that is played, which is rounded for whole seats."""
        limit, _ = self.low_limit(high_sold)
        return np.ceil(limit - TOLERANCE).clip(max=self._most_low) if self._leg.is_whole else limit

    def act(self, view: Any) -> Array:
        leg = self._leg
        sold = leg.levels.add_up(view.sold)
        is_low = leg.levels.of[view.product] == 1
        return leg.problem.sell(
            view, np.where(is_low, self._limit(sold[:, 0]) - sold[:, -1], np.inf)
        )

    def limits(self) -> StrDict:
        capacity = self._leg.capacity
        # For reports, tabulate the limit at up to 11 evenly spaced numbers of high fares sold.
        high_sold = np.unique(np.linspace(0, capacity, 11).round()).clip(max=capacity)
        return {
            "competitive_ratio": self._leg.unless_overruled(self._ratio),
            "high_fares_sold": high_sold.tolist(),
            "low_fare_limit": self.low_limit(high_sold)[0].clip(max=self._most_low).tolist(),
        }


class Partitioned(_Static):
    """An equal bucket for each fare, with no overflow between them.

    For two fares this is the best partition, with ratio 1/2 (Proposition 6). Whole seats that do
    not divide evenly go to the highest fares.
    """

    def __init__(self, problem: Problem) -> None:
        leg = Leg(problem)
        paying = leg.levels.fares > 0
        count = paying.sum() or 1
        buckets = np.full(len(paying), leg.capacity / count)
        if leg.is_whole:
            buckets = np.floor(buckets) + (np.arange(len(paying)) < leg.capacity % count)
        ratio = float(buckets[count - 1] / leg.capacity) if leg.capacity else 1.0
        super().__init__(leg, buckets * paying, "partitioned", ratio if count <= 2 else None)


class _Control(Agent):
    """A booking limit Q(f) for each fare f of a range.

    It limits all sales (theft nesting), or the sales at that fare and below (standard nesting).
    """

    knows = "nothing"
    reads_clock = False
    problem: BookingProblem
    facts: StrDict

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
            # There is room for 8 at first, and `act` doubles that as needed. `_entries` counts the
            # rows in use.
            self._book = np.empty((len(fresh), 8, 3))
            self._entries = np.empty(len(fresh), int)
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

    def limits(self) -> StrDict:
        fares = np.unique(np.linspace(self._low, self._high, 9))[::-1]
        columns = {"fare": fares.tolist(), "booking_limit": self.booking_limit(fares).tolist()}
        return {"nesting": self._nesting} | self.facts | columns


class ContinuousControl(_Control):
    """The limits (15) for divisible seats, with competitive ratio 1/(1 - ln r) by Theorem 7."""

    def __init__(self, problem: BookingProblem, nesting: Nesting) -> None:
        super().__init__(problem, nesting)
        self._rho = 1 / (1 + math.log(self._high / self._low))
        self.facts = {"competitive_ratio": self._rho}

    def booking_limit(self, fares: Floats) -> Floats:
        return np.asarray(self._seats * self._rho * (1 + np.log(fares / self._low)))


class DiscreteControl(_Control):
    """The limits for n whole seats: after ⌈ρn⌉ sales, the price grows by 1 + 1/(ρn) times a seat.

    This follows the paper's text and (20), from which its (16) and (17) are off by one. Where ρ
    meets (18) the ratio is at least ρ - 1/(ρn + 1), by Theorem 8. The default is the greatest
    such ρ.
    """

    def __init__(self, problem: BookingProblem, nesting: Nesting, rho: float | None) -> None:
        super().__init__(problem, nesting)
        self._seats = seats = max(self._seats, 1.0)
        greatest = greatest_rho(seats, self._low / self._high)
        # With one seat no ρ meets (18) and `greatest` is 0. Any ρ sells that seat, so take 0.5.
        self._rho = rho = rho or greatest or 0.5
        bound = max(rho - 1 / (rho * seats + 1), 0.0) if rho <= greatest else None
        self.facts = {"rho": rho, "competitive_ratio_at_least": bound}

    def booking_limit(self, fares: Floats) -> Floats:
        outright = self._rho * self._seats
        rises = np.floor(np.log(fares / self._low) / math.log1p(1 / outright) + TOLERANCE)
        limits = np.minimum(math.ceil(outright - TOLERANCE) + rises, self._seats)
        # The last prices can pass the highest fare, which would leave seats that no one can buy.
        return np.where(fares >= self._high, self._seats, limits)


def greatest_rho(seats: float, r: float) -> float:
    """Return the greatest ρ that meets (18), by bisection.

    The price rises n(1 - ρ) times, and at least once. The rises must lead from the lowest fare to
    the highest: (1 + 1/(ρn))^(n(1 - ρ)) >= 1/r, where n is `seats`.
    """
    low = 0.0
    high = 1 - 1 / seats
    if high <= 0:
        return low
    for _ in range(60):
        rho = (low + high) / 2
        spans = seats * (1 - rho) * math.log1p(1 / (rho * seats)) >= -math.log(r)
        low, high = (rho, high) if spans else (low, rho)
    return low


@compiled
def _nested_room(book: Floats, entries: Ints, last: Floats, now: Floats) -> Floats:
    """Record each episode's last sale in `book`, and return how many units may be sold now.

    The answer is the least slack in any booking limit at the present fare or above. `now` describes
    the present request and `last` the one before. A row of either is (fare, total units sold before
    the request, limit at that fare). A row of an episode's book is (fare, units, limit).
    """
    rooms = np.empty(len(now))
    for row in range(len(now)):
        sales = book[row]
        # The rise in total sales is what the last request bought. Insert it in order of fare.
        units = now[row, 1] - last[row, 1]
        if units > 0:
            place = entries[row]
            while place and sales[place - 1, 0] > last[row, 0]:
                for column in range(3):
                    sales[place, column] = sales[place - 1, column]
                place -= 1
            sales[place, 0] = last[row, 0]
            sales[place, 1] = units
            sales[place, 2] = last[row, 2]
            entries[row] += 1
        room = now[row, 2]
        sold = 0.0
        for place in range(entries[row]):
            sold += sales[place, 1]
            limit = sales[place, 2] if sales[place, 0] > now[row, 0] else now[row, 2]
            room = min(room, limit - sold)
        rooms[row] = room
    return rooms
