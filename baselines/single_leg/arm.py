"""Lan's adjustable regret minimisation, as a policy."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter

from baselines.single_leg.leg import Leg
from baselines.single_leg.lparm import Lparm, Solution
from baselines.single_leg.nesting import BookingLimits, RandomLimits, limits_from_buckets, roundings
from rmgym.core import (
    Agent,
    Amount,
    Array,
    Bools,
    Floats,
    InputError,
    Knowledge,
    NotApplicableError,
    Problem,
    Whole,
    limits,
    play_out,
)
from rmgym.tasks.common import Bound, resolved_bounds

#: The values that the search tries: the paper's grid.
BETAS = np.arange(1, 91) / 30

_NAMED = {"maximin": 0.0, "absolute-regret": 1.0}
_NAMES = (*_NAMED, "competitive-ratio", "best")
_MAX_SAMPLES = 200_000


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
    remain. That tightens the guarantee where demand has not been the worst case. The mean revenue
    may rise or fall.

    With `rounding=random` the divisible program's limits are rounded up or down once an episode.
    On average that has its guarantee, against demand that does not react to the draw.
    """

    knows: Knowledge = "bounds"

    def __init__(
        self,
        problem: Problem,
        beta: Annotated[float | str, BeforeValidator(_checked_beta)] = 1.0,
        lower: Bound | None = None,
        upper: Bound | None = None,
        samples: Annotated[Whole, Field(ge=1, le=_MAX_SAMPLES)] = 2000,
        update: bool = False,
        rounding: Literal["best", "random"] | None = None,
    ) -> None:
        self.leg = leg = Leg(problem)
        if len(leg.levels) > limits.STAGES:
            raise NotApplicableError(f"takes at most {limits.STAGES} distinct fares")
        leg.check_rounding(rounding)
        if rounding == "random" and update:
            raise InputError("rounding=random draws once an episode, so it cannot update")
        bounds = resolved_bounds(lower, upper, leg.bounds(), leg.is_whole)
        least, most = (leg.levels.add_up(bound) for bound in bounds)
        self._paying = paying = leg.levels.fares > 0
        is_integer = leg.is_whole and rounding != "random"
        self._rounds_at_random = rounding == "random"
        self._program = Lparm.at_start(
            leg.capacity, leg.levels.fares[paying], least[paying], most[paying], is_integer
        )
        if update:
            leg.one_request_at_a_time("update")
        self._chosen = chosen = self._beta(beta, samples)
        self._updates = update and paying.any()
        buckets, guarantee = self.solve(chosen)
        facts: dict[str, object] = {
            "beta": chosen,
            "regret_guarantee": None if leg.can_overrule else float(guarantee),
        }
        facts["where_regret_is"] = "beta x hindsight - revenue, for demand within the bounds"
        super().__init__(leg, limits_from_buckets(buckets), "standard", **facts)
        self.facts |= {"lower": least.tolist(), "upper": most.tolist(), "bucket": buckets.tolist()}
        self._static = self._policy(self.booking_limits)
        if self._rounds_at_random:
            self.facts["limits_are"] = "means over a random rounding, as is the guarantee"
        if update:
            self.depends_on = "history"
            self.facts["limits_are"] = "those at the start"

    def _policy(self, limits: Floats) -> Agent:
        if self._rounds_at_random:
            return RandomLimits(self.leg, roundings(limits), "standard")
        return BookingLimits(self.leg, limits, "standard")

    def start(self, fresh: Bools) -> None:
        self._static.start(fresh)

    def mixture(self) -> list[tuple[float, Agent]]:
        return self._static.mixture() if self._rounds_at_random else super().mixture()

    def act(self, view: Any) -> Array:
        if not self._updates:
            return np.asarray(self._static.act(view))
        levels = self.leg.levels
        level = levels.of[view.product]
        waiting = (level[:, None] == np.arange(len(levels))) * view.units[:, None]
        past = (levels.add_up(view.asked) - waiting).clip(0)
        rest = self._program.after(past[:, self._paying], waiting[:, self._paying], view.remaining)
        buckets = rest.solve(self._chosen).buckets
        booking_limit = (buckets * (np.arange(buckets.shape[1]) >= level[:, None])).sum(axis=1)
        return self.leg.problem.sell(view, booking_limit)

    def solve(self, beta: float) -> Solution:
        """Return the buckets, by fare level, and the guarantee at any β."""
        buckets = np.zeros(len(self._paying))  # a fare of zero gets nothing
        if not self._paying.any():
            return Solution(buckets, np.zeros(()))
        buckets[self._paying], guarantee = self._program.solve(beta)
        return Solution(buckets, guarantee)

    def _revenues(self, samples: int) -> Floats:
        """Return the mean revenue of each of BETAS, on the same sampled episodes."""
        opening = self.leg.rehearsal(samples)
        known = {}
        rows = []
        for beta in BETAS:
            booking_limits = limits_from_buckets(self.solve(beta).buckets)
            key = booking_limits.round(9).tobytes()
            if key not in known:
                game = opening.fork()
                play_out(game, self._policy(booking_limits))
                known[key] = game.value.mean()
            rows.append(known[key])
        return np.array(rows)

    def _beta(self, beta: float | str, samples: int) -> float:
        if not isinstance(beta, str):
            return beta
        if beta == "competitive-ratio":
            return self._program.competitive_ratio() if self._paying.any() else 1.0
        if beta == "best":
            self.knows = "samples"
            return float(BETAS[self._revenues(samples).argmax()])
        return _NAMED[beta]
