"""The rule that makes any agent earn at least a share γ of hindsight, on every sequence.

*Hindsight* is the revenue of a seller who knew all requests in advance, and γ is known as the
competitive ratio. The rule is for a *single leg*: one resource, of which each request takes one
seat. A *class* is a product with its fare, and a class's *level* is its rank by rising fare.

The environment masks, or clips, any decision after which some sequence of requests could push
revenue below that share. The worst sequences are those of Ball and Queyranne: a *run* of as many
requests as the capacity at each fare in turn, lowest first. The sequence may stop after any run.

After the run at fare f_l, revenue must reach the target T_l = γ × the hindsight of all requests
seen. The *best response* sells just enough in each run to reach that run's target. A state is
*safe* if its revenue is at least γ × the hindsight so far, and the seats left suffice for the best
response.

For example, take 3 divisible seats, fares 50 and 100, and γ = 2/3. The targets are 100 and 200. The
best response sells 2 seats at 50 and then 1 at 100, so selling a third seat at 50 is unsafe.

In a safe state, every request has a safe decision. If the request can take the place of a seat that
the best response sells at the same fare or below, accepting it earns all that it adds to the
targets. Otherwise it can be refused.
"""

import math

import numpy as np

from rmgym.core import TOLERANCE, Array, Bools, Floats, InputError, Ints, Observations
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import NO_REQUEST, REQUEST, revenue

# Targets are lowered by this share, so that rounding never asks for one more whole seat.
_ROUNDING = 1e-12
_BISECTIONS = 60


# The ratio to keep, the capacity, the classes in order of rising fare, and the fares.
_Leg = tuple[float, float, Ints, Floats]


class Guarantee:
    """The rule that keeps `ratio` of hindsight. "best" asks for the highest that can be kept."""

    def __init__(self, ratio: float | str, capacity: float, fares: Floats, divisible: bool) -> None:
        rising = np.argsort(fares, kind="stable")
        # The classes by rising fare, without those whose fare is 0.
        self._classes = rising[fares[rising] > 0]
        self._capacity = capacity
        self._fares = fares.copy()
        self._divisible = divisible
        #: The greatest ratio that any deterministic policy can keep.
        self.best = self._best_ratio()
        if isinstance(ratio, str):
            ratio = self.best
        self.ratio = min(ratio, self.best)
        # A ratio just above the best, such as 0.6666666667, stands for the best.
        if ratio > self.best + TOLERANCE:
            raise InputError(
                f"guarantee {ratio:.10g} cannot be kept by any policy; the best that can is"
                f' {rounded_down(self.best)}, which guarantee="best" gives'
            )
        kept = self.ratio * (1 if divisible else 1 - _ROUNDING)
        self._leg: _Leg = kept, capacity, self._classes, self._fares

    def _best_ratio(self) -> float:
        """Return the best ratio: by formula for divisible seats, and otherwise by bisection."""
        fares = np.unique(self._fares[self._classes])
        if not (self._capacity and len(fares)):
            return 1.0
        if self._divisible:  # Ball and Queyranne's 1 / Δ
            return float(1 / (len(fares) - (fares[:-1] / fares[1:]).sum()))
        # Bisect on the ratio. A ratio can be kept if the best response fits in the capacity.
        low = 0.0
        high = 2.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            fits = _fewest_seats(middle * self._capacity * fares, fares).sum() <= self._capacity
            low, high = (middle, high) if fits else (low, middle)
        # Return the exact ratio that those seats achieve, which is free of the bisection's error.
        revenues = (_fewest_seats(low * self._capacity * fares, fares) * fares).cumsum()
        return min(float((revenues / (self._capacity * fares)).min()), 1.0)

    def restrict(self, env_indices: Ints, state: BookingState) -> None:
        """Set both columns of `state.allowed`, for whole seats."""
        past = state.request, state.remaining, state.sold, state.seen
        _restrict(env_indices, *past, self._leg, state.allowed)

    def safe_decisions(self, sold: Array, seen: Array, product: int) -> Bools:
        """Return the action mask for a request for `product`, with a row a state.

        `seen` must count that request too.
        """
        if not sold.shape == seen.shape == (len(sold), len(self._fares)):
            raise InputError("sold and seen should have a row a state, and a column a class")
        requests = np.zeros(len(sold), REQUEST)
        allowed = np.empty((len(sold), 2), bool)
        requests["product"] = product
        requests["fare"] = self._fares[product]
        remaining = self._capacity - sold.sum(axis=1, keepdims=True)
        sold = np.array(sold, float)
        seen = np.array(seen, int)
        _restrict(np.arange(len(sold)), requests, remaining, sold, seen, self._leg, allowed)
        return allowed

    def safe_range(self, state: BookingState) -> Floats:
        """Return the least and the most units of the request that may be sold, as two columns."""
        if self._divisible:
            return _safe_range(state.request, state.remaining, state.sold, state.asked, self._leg)
        may_reject, may_accept = state.allowed.T
        return np.column_stack([~may_reject, may_accept]).astype(float)

    def hindsight_sales(self, asked: Array) -> Floats:
        """Return what hindsight would sell of each class, given the units `asked` for so far.

        The rule depends on past demand only through these sales.
        """
        falling = self._classes[::-1]
        sales = np.zeros(asked.shape)
        taken = np.minimum(asked[:, falling].cumsum(axis=1), self._capacity)
        sales[:, falling] = np.diff(taken, axis=1, prepend=0)
        return sales

    def observe(self, state: BookingState, out: Observations, first_column: int) -> None:
        """Write the observation's blocks `hindsight_sales`, `surplus` and `safe_range`."""
        asked = state.asked if self._divisible else state.seen
        _observe(state.sold, asked, state.allowed, self._leg, out, first_column)
        if self._divisible:
            out[:, -2:] = self.safe_range(state)  # `safe_range` is the observation's last block


def rounded_down(ratio: float) -> str:
    """Return a ratio as text, rounded down so that what is shown can be kept."""
    return f"{math.floor(ratio * 1e6 + 1e-6) / 1e6:g}"


@compiled
def _fewest_seats(targets: Floats, fares: Floats) -> Floats:
    """Return the fewest whole seats at each rising fare that reach each target in turn."""
    seats = np.zeros(len(fares))
    earned = 0.0
    for level, fare in enumerate(fares):
        seats[level] = _seats_for(targets[level] * (1 - _ROUNDING) - earned, fare)
        earned += seats[level] * fare
    return seats


@inlined
def _seats_for(shortfall: float, fare: float) -> float:
    """Return the whole seats at this fare that make up a shortfall in revenue."""
    return float(max(np.ceil(shortfall / fare), 0.0))


@inlined
def _set_targets(
    asked: Array, ratio: float, capacity: float, classes: Ints, fares: Floats, targets: Floats
) -> float:
    """Set the target T_l for each class, and return γ × the hindsight so far."""
    hindsight = 0.0
    free = capacity
    for level in range(len(classes) - 1, -1, -1):
        product = np.uint64(classes[level])
        targets[level] = ratio * (hindsight + free * fares[product])
        taken = min(asked[product], free)
        hindsight += taken * fares[product]
        free -= taken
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
    """Allow each decision that leaves a safe state. Rejecting is allowed if accepting is not."""
    sold, seen, (ratio, capacity, classes, fares) = no_refcount((sold, seen, leg))
    targets = np.empty(len(classes))
    for signed_index in env_indices:
        env_index = np.uint64(signed_index)
        target_now = _set_targets(seen[env_index], ratio, capacity, classes, fares, targets)
        revenue_if_refused = revenue(sold[env_index], fares)
        revenue_if_sold = revenue_if_refused + requests[env_index].fare
        may_refuse = revenue_if_refused >= target_now
        may_sell = revenue_if_sold >= target_now
        left_if_refused = remaining[env_index, 0]
        left_if_sold = left_if_refused - 1
        # Play the best response twice, after refusing and after selling, and count the seats left.
        for level in range(len(classes)):
            fare = fares[np.uint64(classes[level])]
            seats = _seats_for(targets[level] - revenue_if_refused, fare)
            revenue_if_refused += seats * fare
            left_if_refused -= seats
            seats = _seats_for(targets[level] - revenue_if_sold, fare)
            revenue_if_sold += seats * fare
            left_if_sold -= seats
        may_sell &= (left_if_sold >= 0) & (requests[env_index].product != NO_REQUEST)
        allowed[env_index, 0] = (may_refuse & (left_if_refused >= 0)) | (not may_sell)
        allowed[env_index, 1] = may_sell


@compiled
def _safe_range(
    requests: Array, remaining: Floats, sold: Floats, asked: Floats, leg: _Leg
) -> Floats:
    """Return the least and the most of each divisible request that leave a safe state.

    With revenue R, the best response takes the greatest over l of (T_l − R) / f_l + the seats for
    later runs. So each fare puts one linear bound on the sale: from above if it is higher than the
    request's, and from below if it is lower.
    """
    sold, asked, (ratio, capacity, classes, fares) = no_refcount((sold, asked, leg))
    targets = np.empty(len(classes))
    ranges = np.zeros((len(requests), 2))
    for env_index, request in enumerate(requests):
        target_now = _set_targets(asked[env_index], ratio, capacity, classes, fares, targets)
        earned = revenue(sold[env_index], fares)
        left = remaining[env_index, 0]
        fitting = max(min(request.units, left), 0.0)
        least = 0.0
        most = fitting
        just_enough = 0.0
        later = 0.0  # the seats needed for the runs at higher fares
        if request.fare > 0:
            least = (target_now - earned) / request.fare
        for level in range(len(classes) - 1, -1, -1):
            fare = fares[classes[level]]
            # The seats to spare if nothing is sold now. Selling one unit takes one seat, and saves
            # request.fare / fare of the seats needed for this target.
            room = left - later - (targets[level] - earned) / fare
            if fare > request.fare:
                most = min(most, room / (1 - request.fare / fare))
            elif fare < request.fare:
                least = max(least, room / (1 - request.fare / fare))
            else:
                just_enough = min(max((targets[level] - earned) / fare, 0.0), fitting)
            later += (targets[level] - (targets[level - 1] if level else 0.0)) / fare
        # Selling just what reaches this fare's target is always safe, whatever rounding says.
        ranges[env_index, 0] = min(max(least, 0.0), just_enough)
        ranges[env_index, 1] = max(most, just_enough)
    return ranges


@compiled
def _observe(
    sold: Floats, asked: Array, allowed: Bools, leg: _Leg, out: Observations, first_column: int
) -> None:
    """Write hindsight's sales, the revenue above the guarantee, and the range of whole sales."""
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
            hindsight += taken * fares[product]
            free -= taken
            row[first + product] = taken * per_seat
        surplus = (revenue(sold[env_index], fares) - ratio * hindsight) * per_seat * per_fare
        row[after] = min(max(surplus, -1.0), 1.0)
        row[after + np.uint64(1)] = not allowed[env_index, 0]
        row[after + np.uint64(2)] = allowed[env_index, 1]
