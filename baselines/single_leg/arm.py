"""`arm`: Lan, "Adaptive robust capacity control with adjustable regret" (2023).

One resource is sold at several fares, and only a lower and an upper bound on each fare's demand are
known. *Hindsight* is the most revenue possible had all requests been known in advance, and

    regret = β × hindsight - revenue

`Lparm` is the paper's linear program, which finds the booking limits with the least worst-case
regret. That regret is called the *guarantee*. `AdjustableRegret` is the policy.

A *fare level* is a distinct fare, highest first. Its *booking limit* is the most seats to sell at
that fare and below. Its *bucket* is its limit less the limit of the next cheaper level. Numbers in
parentheses are the paper's equations.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter

from baselines.single_leg.leg import BookingLimits, Leg, limits_from_buckets, roundings
from rmgym.core import (
    TOLERANCE,
    Amount,
    Array,
    Count,
    Floats,
    InputError,
    NotApplicableError,
    Problem,
    limits,
    play_out,
)
from rmgym.tasks.common import Bound, resolved_bounds

#: The values that `beta=best` tries: the paper's grid.
BETAS = np.arange(1, 91) / 30

# The classic criteria that are special cases, and the β of each.
_NAMED = {"maximin": 0.0, "absolute-regret": 1.0}
_NAMES = (*_NAMED, "competitive-ratio", "best")
# The steps of a bisection, which are enough to reach the precision of a float.
_HALVINGS = 60


class Solution(NamedTuple):
    """A solution of Lan's program."""

    buckets: Floats
    #: The most regret on any sequence within the bounds, not counting revenue that is in hand.
    guarantee: Floats


def _checked_beta(beta: object) -> object:
    if not isinstance(beta, str):
        return TypeAdapter(Annotated[Amount, Field(le=1e6)]).validate_python(beta)
    if beta not in _NAMES:
        raise InputError(f"should be a number or one of {', '.join(_NAMES)}, not {beta!r}")
    return beta


class AdjustableRegret(BookingLimits):
    """Nested limits of least worst-case regret, β × hindsight - revenue, within demand bounds.

    From Lan (2023): Theorem 2 for divisible requests, and the integer program for whole seats. No
    online policy has a better guarantee (Theorem 4). A greater β protects more for high fares.

    With `update` the program is solved again at each request, for the seats and the demand that
    remain. Doing so tightens the guarantee if demand has not been the worst case. The mean revenue
    may rise or fall.

    With `rounding=random` the divisible program's limits are rounded up or down once an episode.
    The divisible guarantee then holds on average, if demand does not react to the draw.
    """

    def __init__(
        self,
        problem: Problem,
        beta: Annotated[float | str, BeforeValidator(_checked_beta)] = 1.0,
        lower: Bound | None = None,
        upper: Bound | None = None,
        samples: Annotated[Count, Field(le=200_000)] = 2000,
        update: bool = False,
        rounding: Literal["best", "random"] | None = None,
    ) -> None:
        self.leg = leg = Leg(problem)
        if len(leg.levels) > limits.STAGES:
            raise NotApplicableError(f"takes at most {limits.STAGES} distinct fares")
        leg.check_rounding(rounding)
        self._is_random = rounding == "random"
        if self._is_random and update:
            raise InputError("rounding=random draws once an episode, so it cannot update")
        bounds = resolved_bounds(lower, upper, leg.bounds(), leg.is_whole)
        least, most = map(leg.levels.add_up, bounds)
        if update:
            leg.check_update()
        self._paying = paying = leg.levels.fares > 0
        self._updates = update and paying.any()
        # Cut the lower bounds, highest fare first, so that they add up to at most the capacity.
        # Certain demand beyond the capacity changes nothing, and the paper assumes that there is
        # none.
        sure = np.diff(np.minimum(least[paying].cumsum(), leg.capacity), prepend=0.0)
        self._program = Lparm(
            leg.capacity,
            leg.levels.fares[paying],
            leg.is_whole and not self._is_random,
            lower=sure,
            upper=most[paying],
            past=0 * sure,
            left=np.array([leg.capacity]),
        )
        self.knows = "samples" if beta == "best" else "bounds"
        if beta == "competitive-ratio":
            beta = self._program.competitive_ratio() if paying.any() else 1.0
        elif beta == "best":
            beta = self._best_beta(samples)
        self._beta = _NAMED[beta] if isinstance(beta, str) else beta
        buckets, guarantee = self.solve(self._beta)
        booking_limits = limits_from_buckets(buckets)
        super().__init__(
            leg,
            booking_limits,
            "standard",
            roundings(booking_limits) if self._is_random else None,
            beta=self._beta,
            regret_guarantee=leg.unless_overruled(float(guarantee)),
            where_regret_is="beta x hindsight - revenue, for demand within the bounds",
            lower=least.tolist(),
            upper=most.tolist(),
            bucket=buckets.tolist(),
        )
        if self._is_random:
            self.facts["limits_are"] = "means over a random rounding, as is the guarantee"
        if update:
            self.depends_on = "history"
            self.facts["limits_are"] = "those at the start"

    def act(self, view: Any) -> Array:
        if not self._updates:
            return super().act(view)
        levels = self.leg.levels
        level = levels.of[view.product]
        # Both are [episode, fare level]: the units of the present request, and of earlier ones.
        waiting = (level[:, None] == np.arange(len(levels))) * view.units[:, None]
        past = (levels.add_up(view.asked) - waiting).clip(0)
        rest = self._program.after(past[:, self._paying], waiting[:, self._paying], view.remaining)
        buckets = rest.solve(self._beta).buckets
        booking_limit = (buckets * (np.arange(buckets.shape[1]) >= level[:, None])).sum(axis=1)
        return self.leg.problem.sell(view, booking_limit)

    def solve(self, beta: float) -> Solution:
        """Return the buckets, by fare level, and the guarantee at any β."""
        buckets = np.zeros(len(self._paying))  # a fare of zero gets nothing
        if not self._paying.any():
            return Solution(buckets, np.zeros(()))
        buckets[self._paying], guarantee = self._program.solve(beta)
        return Solution(buckets, guarantee)

    def _best_beta(self, samples: int) -> float:
        """Return the first of BETAS that earns most on average, on the same sampled episodes."""
        opening = self.leg.sample_game(samples)
        revenues = {}  # cached by limits, since many βs give the same limits

        def revenue(beta: float) -> Any:
            limits = limits_from_buckets(self.solve(beta).buckets)
            key = limits.round(9).tobytes()
            if key not in revenues:
                game = opening.fork()
                lottery = roundings(limits) if self._is_random else None
                play_out(game, BookingLimits(self.leg, limits, "standard", lottery))
                revenues[key] = game.value.mean()
            return revenues[key]

        return float(max(BETAS, key=revenue))


@dataclass(frozen=True)
class Lparm:
    """Lan's program LPARM, for fares that are distinct, positive and falling.

    The last axis of an array is the fares. An array may also have a first axis of episodes.
    """

    capacity: float
    fares: Floats
    is_whole: bool
    #: The bounds on the demand that is still to come.
    lower: Floats
    upper: Floats
    #: The demand so far, from which hindsight may still choose.
    past: Floats
    #: The seats left, on a last axis of length 1.
    left: Floats

    def after(self, past: Floats, waiting: Floats, left: Floats) -> "Lparm":
        """Return the program for the rest of some episodes, which starts with `waiting`."""
        lower, upper = (np.maximum(bound - past, waiting) for bound in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, past=past, left=left)

    def solve(self, beta: float) -> Solution:
        """Return the optimal solution that gives its spare seats to the lowest fare."""
        worst = self.worst_cases(beta)
        if self.is_whole:
            buckets = self._whole_buckets(worst)
        else:  # Theorem 2
            protected = (-np.diff(worst) / self.fares).clip(0).cumsum(axis=-1).clip(max=self.left)
            protected[..., -1:] = self.left
            buckets = np.diff(protected, prepend=0.0)
        # This is (11). Unlike (21) it also holds when there are seats to spare.
        regrets = worst[..., :-1] - limits_from_buckets(self.fares * buckets)
        return Solution(buckets, np.maximum(regrets.max(axis=-1), worst[..., -1]))

    def competitive_ratio(self) -> float:
        """Return the greatest β up to 1 whose guarantee is no regret at all."""
        # A regret below this is only rounding error.
        slight = 1e-12 * self.capacity * self.fares[0]
        low = 0.0
        high = 1.0
        for _ in range(_HALVINGS):
            beta = (low + high) / 2
            low, high = (beta, high) if self.solve(beta).guarantee <= slight else (low, beta)
        return low

    def worst_cases(self, beta: float) -> Floats:
        """Return Ḡ of (15) to (18), for each critical fare level and lastly for no such level.

        In a worst case, the policy sells all demand at fares above a *critical* level. Ḡ is the
        most that β × hindsight, less the revenue from those sales, can be within the bounds.

        Finding it is a fractional knapsack problem: fill the capacity with the requests that add
        most. Above the critical level, a request beyond the lower bound adds only (β - 1) × fare,
        since the policy sells it too. Any other request adds β × fare.
        """
        fares = self.fares
        worst = []
        # The knapsack's items: each fare's certain demand, and then each fare's optional demand.
        amounts = np.concatenate([self.past + self.lower, self.upper - self.lower], axis=-1)
        for critical in range(len(fares) + 1):
            is_open = np.arange(len(fares)) < critical
            slopes = np.concatenate([beta * fares, (beta - is_open) * fares]).clip(0)
            order = np.argsort(-slopes, kind="stable")
            filled = np.minimum(amounts[..., order].cumsum(axis=-1), self.capacity)
            gained = (slopes[order] * np.diff(filled, prepend=0.0)).sum(axis=-1)
            worst.append(gained - (is_open * fares * self.lower).sum(axis=-1))
        return np.stack(worst, axis=-1)

    def _whole_buckets(self, worst: Floats) -> Floats:
        """Solve the integer program by bisection on its objective."""
        low = worst[..., -1]
        high = worst[..., 0]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            fits = self._least_buckets(worst, middle).sum(axis=-1) <= self.left[..., 0]
            low = np.where(fits, low, middle)
            high = np.where(fits, middle, high)
        buckets = self._least_buckets(worst, high)
        buckets[..., -1] += self.left[..., 0] - buckets.sum(axis=-1)
        return buckets

    def _least_buckets(self, worst: Floats, guarantee: Floats) -> Floats:
        """Return the buckets with the fewest seats that meet (12) for this guarantee.

        A seat at a higher fare does more, so each level, from the lowest, gets only what it needs.
        """
        buckets = np.zeros(self.lower.shape)
        revenue = 0.0
        for level in reversed(range(len(self.fares))):
            short = (worst[..., level] - guarantee - revenue) / self.fares[level]
            buckets[..., level] = seats = np.maximum(np.ceil(short - TOLERANCE), 0.0)
            revenue += seats * self.fares[level]
        return buckets + 0.0  # no -0.0 in a report
