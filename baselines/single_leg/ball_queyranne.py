"""Ball and Queyranne, "Toward robust revenue management" (2006; Operations Research, 2009).

Booking limits that need no forecast, and guarantee a share of hindsight on every sequence.
Equation numbers are those of the working paper.
"""

import math
from typing import Annotated, Any, Literal, cast

import numpy as np
from pydantic import Field

from baselines.single_leg.bid_price import bid_price_control
from baselines.single_leg.leg import Leg
from baselines.single_leg.nesting import (
    BookingLimits,
    Nesting,
    RandomLimits,
    limits_from_buckets,
    roundings,
)
from rmgym.core import TOLERANCE, Agent, Array, Floats, InputError, NotApplicableError, Problem
from rmgym.tasks.booking import BookingProblem


def ball_queyranne(
    problem: Problem,
    nesting: Nesting | None = None,
    rounding: Literal["best", "down", "random", "extremes"] | None = None,
    rho: Annotated[float, Field(gt=0, lt=1)] | None = None,
) -> Agent:
    """Limits with the best competitive ratio, from the fares alone.

    The ratio is 1/Δ for divisible requests (Theorem 5). For whole seats and two fares, the best
    rounding has the ratio of Theorem 2, and random rounding has 1/Δ on average (Theorem 3). So has
    a draw between the extremes of protecting every seat and none (Proposition 4).
    """
    if isinstance(problem, BookingProblem) and problem.fare_range:
        if rounding is not None:
            raise InputError("rounding is for fare classes, and BidPrice has none")
        return bid_price_control(problem, nesting, rho)
    leg = Leg(problem)
    nesting = nesting or "standard"
    if rho is not None:
        raise InputError("rho is for whole seats on BidPrice")
    ratio, limits = competitive_limits(leg.capacity, leg.levels.fares)
    paying = int((leg.levels.fares > 0).sum())
    leg.check_rounding(rounding)
    if not leg.is_whole:
        return _Static(leg, limits, nesting, ratio)
    if rounding in ("best", "random", "extremes") and paying > 2:
        raise NotApplicableError(f"rounding={rounding} is for two fares, and there are {paying}")
    down = np.floor(limits + TOLERANCE)
    if paying != 2 or not leg.capacity:
        return _Static(leg, down, nesting, None if paying > 2 and leg.capacity else 1.0)
    if rounding == "random":
        proved = _claim(leg, ratio if nesting == "standard" else None)
        return _Randomised(leg, roundings(limits), nesting, rounding=rounding, **proved)
    if rounding == "extremes":
        every_fare, top_fare = leg.capacity * np.array([limits > 0, np.eye(len(limits))[0]])
        choices = [(ratio, every_fare), (1 - ratio, top_fare)]
        return _Randomised(leg, choices, nesting, rounding=rounding, **_claim(leg, ratio))
    up = np.ceil(limits - TOLERANCE)
    low_share = leg.levels.fares[1] / leg.levels.fares[0]
    rounded_down, rounded_up = (
        _Static(leg, each, nesting, whole_seat_ratio(each[1] / leg.capacity, low_share))
        for each in (down, up)
    )
    goes_up = rounding != "down" and rounded_up.ratio > rounded_down.ratio + 1e-12  # (4)
    return rounded_up if goes_up else rounded_down


def competitive_limits(capacity: float, fares: Floats) -> tuple[float, Floats]:
    """Return 1/Δ and the booking limits of (6) to (9), for distinct fares highest fare first."""
    if not fares.any():
        return 1.0, np.zeros(1)
    shares = np.zeros(len(fares))  # a fare of zero gets nothing
    paying = fares[fares > 0]
    shares[: len(paying)] = 1 - np.append(paying[1:], 0.0) / paying
    limits = limits_from_buckets(shares)
    return float(1 / limits[0]), capacity * (limits / limits[0])


def whole_seat_ratio(limit_share: float, low_share: float) -> float:
    """Return (3): the worse ratio on low fares alone, and on low fares and then high ones."""
    return float(min(1 - (1 - low_share) * limit_share, limit_share))


def _claim(leg: Leg, ratio: float | None) -> dict[str, float | None]:
    """No guarantee is proved where the environment can overrule the limits."""
    return {"competitive_ratio": None if leg.can_overrule else ratio}


class _Static(BookingLimits):
    knows = "nothing"

    def __init__(self, leg: Leg, limits: Floats, nesting: Nesting, ratio: float | None) -> None:
        super().__init__(leg, limits, nesting, **_claim(leg, ratio))
        self.ratio = ratio or 0.0


class _Randomised(RandomLimits):
    knows = "nothing"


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
            raise NotApplicableError(f"is for two fares, and there are {len(leg.levels)}", True)
        leg.check_rounding(rounding)
        self._low_share = float(leg.levels.fares[-1] / (leg.levels.fares[0] or 1))
        static = cast(_Static, ball_queyranne(problem))
        self._most_low = static.booking_limits[-1] if rounding == "safe" else math.inf
        self._ratio = static.ratio
        if leg.is_whole and leg.capacity and self._low_share:
            first = float(self._integer_limit(np.zeros(1))[0])
            self._ratio = whole_seat_ratio(first / leg.capacity, self._low_share)
        if self._ratio < static.ratio - TOLERANCE and not leg.can_overrule:
            self.caveat = (
                f"rounds its limit up here, and so guarantees {self._ratio:.4g} of hindsight where"
                f" the static policy has {static.ratio:.4g}; rounding=safe keeps that"
            )

    def low_limit(self, high_sold: Floats) -> tuple[Floats, Floats]:
        """Return the limit on low fares, and the ratio that is guaranteed while it can be met."""
        capacity = self._leg.capacity
        r = self._low_share
        if not (capacity and r):
            return 0 * high_sold, 1 + 0 * high_sold
        gamma = high_sold / capacity
        alpha = gamma / r + 1 - gamma
        share = (1 - gamma / (alpha * r)) / (1 + 1 / alpha - r)
        return capacity * share, alpha / (1 + alpha * (1 - r))

    def revised_guarantee(self, high_sold: Floats, low_sold: Floats) -> Floats:
        """Return the ratio for divisible requests, where low fares may be past the limit."""
        if_high_fares_follow = 1 - (1 - self._low_share) * low_sold / (self._leg.capacity or 1)
        return np.asarray(np.minimum(self.low_limit(high_sold)[1], if_high_fares_follow))

    def _integer_limit(self, high_sold: Floats) -> Floats:
        return np.asarray(
            np.minimum(np.ceil(self.low_limit(high_sold)[0] - TOLERANCE), self._most_low)
        )

    def act(self, view: Any) -> Array:
        sold = self._leg.levels.add_up(view.sold)
        is_whole = self._leg.is_whole
        limit = self._integer_limit(sold[:, 0]) if is_whole else self.low_limit(sold[:, 0])[0]
        is_low = self._leg.levels.of[view.product] == 1
        return self._leg.problem.sell(view, np.where(is_low, limit - sold[:, -1], np.inf))

    def limits(self) -> dict[str, Any]:
        high_sold = np.unique(np.linspace(0, self._leg.capacity, 11).round())
        high_sold = high_sold.clip(max=self._leg.capacity)
        limit = np.minimum(self.low_limit(high_sold)[0], self._most_low)
        columns = {"high_fares_sold": high_sold.tolist(), "low_fare_limit": limit.tolist()}
        return _claim(self._leg, self._ratio) | columns


class Partitioned(BookingLimits):
    """An equal bucket for each fare, with no overflow between them.

    For two fares this is the best partition, with ratio 1/2 (Proposition 6). Whole seats that do
    not divide evenly go to the highest fares.
    """

    knows = "nothing"

    def __init__(self, problem: Problem) -> None:
        leg = Leg(problem)
        paying = leg.levels.fares > 0
        count = max(int(paying.sum()), 1)
        buckets = np.full(len(paying), leg.capacity / count)
        if leg.is_whole:
            buckets = np.floor(buckets) + (np.arange(len(paying)) < leg.capacity % count)
        ratio = float(buckets[count - 1] / leg.capacity) if leg.capacity else 1.0
        super().__init__(
            leg, buckets * paying, "partitioned", **_claim(leg, ratio if count <= 2 else None)
        )
