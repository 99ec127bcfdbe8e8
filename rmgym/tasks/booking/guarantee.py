"""Which sales keep a share γ of hindsight on every continuation, on a single leg.

The worst continuation sends a full capacity of requests at each fare in turn, lowest first, and may
stop after any. After the run at fare f_l, revenue must reach T_l = γ × the hindsight of all seen.
The best answer is to sell no more than that takes. A state is safe if its revenue is at least
γ × the hindsight so far, and the seats that are left suffice for that answer.

In a safe state some decision on any request is safe: a request that takes the place of a seat in
the answer at its fare or below brings all that it adds to the targets, and else may be refused.
"""

import math

import numpy as np

from rmgym.core import Array, Bools, Floats, InputError, Ints, Observations
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import NO_REQUEST, REQUEST, revenue

# Targets are lowered by this share, so that rounding never asks for one more whole seat.
_ROUNDING = 1e-12
# A ratio this little above the best, such as 0.6666666667, stands for the best.
_TYPED = 1e-9
_HALVINGS = 60


# The ratio to keep, the capacity, the classes in order of rising fare, and the fares.
_Leg = tuple[float, float, Ints, Floats]


class Guarantee:
    """Classes are taken in order of rising fare, without those whose fare is 0."""

    def __init__(self, ratio: float | str, capacity: float, fares: Floats, divisible: bool) -> None:
        rising = np.argsort(fares, kind="stable")
        self._classes = rising[fares[rising] > 0]
        self._capacity = capacity
        self._fares = fares.copy()
        self._divisible = divisible
        #: The greatest ratio that any deterministic policy can keep.
        self.best = self._best_ratio()
        self.ratio = self.best if isinstance(ratio, str) else min(ratio, self.best)
        if not isinstance(ratio, str) and ratio > self.best + _TYPED:
            raise InputError(
                f"guarantee {ratio:.10g} cannot be kept by any policy; the best that can is"
                f' {rounded_down(self.best)}, which guarantee="best" gives'
            )
        kept = self.ratio * (1 if divisible else 1 - _ROUNDING)
        self._leg: _Leg = kept, capacity, self._classes, self._fares

    def _best_ratio(self) -> float:
        fares = np.unique(self._fares[self._classes])
        if not (self._capacity and len(fares)):
            return 1.0
        if self._divisible:  # Ball and Queyranne's 1 / Δ
            return float(1 / (len(fares) - (fares[:-1] / fares[1:]).sum()))
        low = 0.0
        high = 2.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            fits = _fewest_seats(middle * self._capacity * fares, fares).sum() <= self._capacity
            low, high = (middle, high) if fits else (low, middle)
        revenues = (_fewest_seats(low * self._capacity * fares, fares) * fares).cumsum()
        return min(float((revenues / (self._capacity * fares)).min()), 1.0)

    def restrict(self, env_indices: Ints, state: BookingState) -> None:
        """Set both columns of `state.allowed`, for whole seats."""
        past = state.request, state.remaining, state.sold, state.seen
        _restrict(env_indices, *past, self._leg, state.allowed)

    def safe_decisions(self, sold: Array, seen: Array, product: int) -> Bools:
        """Return the mask for a request for `product`, which `seen` counts, a row a state."""
        if not sold.shape == seen.shape == (len(sold), len(self._fares)):
            raise InputError("sold and seen should have a row a state, and a column a class")
        requests = np.zeros(len(sold), REQUEST)
        allowed = np.empty((len(sold), 2), np.bool_)
        requests["product"] = product
        requests["fare"] = self._fares[product]
        remaining = self._capacity - sold.sum(axis=1, keepdims=True)
        sold = np.array(sold, np.float64)
        seen = np.array(seen, np.int64)
        _restrict(np.arange(len(sold)), requests, remaining, sold, seen, self._leg, allowed)
        return allowed

    def safe_range(self, state: BookingState) -> Floats:
        """Return the least and the most units of the request that may be sold, as two columns."""
        if self._divisible:
            return _safe_range(state.request, state.remaining, state.sold, state.asked, self._leg)
        allowed = np.empty_like(state.allowed)
        self.restrict(np.arange(len(allowed)), state._replace(allowed=allowed))
        return np.column_stack([~allowed[:, 0], allowed[:, 1]]).astype(np.float64)

    def hindsight_sales(self, asked: Array) -> Floats:
        """Return what hindsight takes of the units asked for, which is all that the rule needs."""
        falling = self._classes[::-1]
        sales = np.zeros(asked.shape)
        taken = np.minimum(asked[:, falling].cumsum(axis=1), self._capacity)
        sales[:, falling] = np.diff(taken, axis=1, prepend=0)
        return sales

    def observe(self, state: BookingState, out: Observations, first_column: int) -> None:
        """Write the blocks `hindsight_sales`, `surplus` and `safe_range`."""
        asked = state.asked if self._divisible else state.seen
        _observe(state.sold, asked, state.allowed, self._leg, out, first_column)
        if self._divisible:
            out[:, -2:] = self.safe_range(state)


def rounded_down(ratio: float) -> str:
    """A ratio that is shown must be one that can be kept."""
    return f"{math.floor(ratio * 1e6 + 1e-6) / 1e6:g}"


@compiled
def _fewest_seats(targets: Floats, fares: Floats) -> Floats:
    seats = np.zeros(len(fares))
    earned = 0.0
    for level, fare in enumerate(fares):
        seats[level] = _seats_for(targets[level] * (1 - _ROUNDING) - earned, fare)
        earned += seats[level] * fare
    return seats


@inlined
def _seats_for(shortfall: float, fare: float) -> float:
    return float(max(np.ceil(shortfall / fare), 0.0))


@inlined
def _set_targets(
    asked: Array, ratio: float, capacity: float, classes: Ints, fares: Floats, targets: Floats
) -> float:
    """Set T_l for each class. Return γ × the hindsight so far."""
    hindsight = 0.0
    free = capacity
    for level in range(len(classes) - 1, -1, -1):
        product = np.uint64(classes[level])
        targets[level] = ratio * (hindsight + free * fares[product])
        taken = min(asked[product], free)
        hindsight = hindsight + taken * fares[product]
        free = free - taken
    return ratio * hindsight


@compiled
def _restrict(
    env_indices: Ints,
    requests: Array,
    remaining: Floats,
    sold: Floats,
    seen: Ints,
    leg: _Leg,
    allowed: Bools,
) -> None:
    sold, seen, (ratio, capacity, classes, fares) = no_refcount((sold, seen, leg))
    targets = np.empty(len(classes))
    for signed in env_indices:
        env_index = np.uint64(signed)
        owed = _set_targets(seen[env_index], ratio, capacity, classes, fares, targets)
        kept = revenue(sold[env_index], fares)  # the revenue after refusing, and after selling
        gained = kept + requests[env_index].fare
        left = remaining[env_index, 0]
        may_refuse = kept >= owed
        may_sell = gained >= owed
        left_if_refused = left
        left_if_sold = left - 1
        for level in range(len(classes)):
            fare = fares[np.uint64(classes[level])]
            seats = _seats_for(targets[level] - kept, fare)
            kept = kept + seats * fare
            left_if_refused = left_if_refused - seats
            seats = _seats_for(targets[level] - gained, fare)
            gained = gained + seats * fare
            left_if_sold = left_if_sold - seats
        may_sell &= (left_if_sold >= 0) & (requests[env_index].product != NO_REQUEST)
        allowed[env_index, 0] = (may_refuse & (left_if_refused >= 0)) | (not may_sell)
        allowed[env_index, 1] = may_sell


@compiled
def _safe_range(
    requests: Array, remaining: Floats, sold: Floats, asked: Floats, leg: _Leg
) -> Floats:
    """With revenue R, the answer takes max over l of (T_l - R) / f_l + the seats for later runs.

    So each fare puts one linear bound on the sale: from above if it is higher than the request's.
    """
    sold, asked, (ratio, capacity, classes, fares) = no_refcount((sold, asked, leg))
    targets = np.empty(len(classes))
    ranges = np.zeros((len(requests), 2))
    for env_index, request in enumerate(requests):
        owed = _set_targets(asked[env_index], ratio, capacity, classes, fares, targets)
        earned = revenue(sold[env_index], fares)
        left = remaining[env_index, 0]
        fitting = max(min(request.units, left), 0.0)
        least = 0.0
        most = fitting
        lazy = 0.0
        later = 0.0
        if request.fare > 0:
            least = (owed - earned) / request.fare
        for level in range(len(classes) - 1, -1, -1):
            fare = fares[classes[level]]
            room = left - later - (targets[level] - earned) / fare
            if fare > request.fare:
                most = min(most, room / (1 - request.fare / fare))
            elif fare < request.fare:
                least = max(least, room / (1 - request.fare / fare))
            else:
                lazy = min(max((targets[level] - earned) / fare, 0.0), fitting)
            later += (targets[level] - (targets[level - 1] if level else 0.0)) / fare
        # Selling just what reaches this fare's target is always safe, whatever rounding says.
        ranges[env_index, 0] = min(max(least, 0.0), lazy)
        ranges[env_index, 1] = max(most, lazy)
    return ranges


@compiled
def _observe(
    sold: Floats, asked: Array, allowed: Bools, leg: _Leg, out: Observations, first_column: int
) -> None:
    sold, asked, out, (ratio, capacity, classes, fares) = no_refcount((sold, asked, out, leg))
    per_seat = 1 / (capacity or 1.0)
    per_fare = 1 / (fares.max() or 1.0)
    first = np.uint64(first_column)
    after = np.uint64(first_column + len(fares))
    for env_index in range(len(out)):
        row = out[env_index]
        hindsight = 0.0
        free = capacity
        if len(classes) < len(fares):
            for column in range(len(fares)):
                row[first_column + column] = 0.0
        for level in range(len(classes) - 1, -1, -1):
            product = np.uint64(classes[level])
            taken = min(asked[env_index, product], free)
            hindsight = hindsight + taken * fares[product]
            free = free - taken
            row[first + product] = taken * per_seat
        surplus = (revenue(sold[env_index], fares) - ratio * hindsight) * per_seat * per_fare
        row[after] = min(max(surplus, -1.0), 1.0)
        row[after + np.uint64(1)] = not allowed[env_index, 0]
        row[after + np.uint64(2)] = allowed[env_index, 1]
