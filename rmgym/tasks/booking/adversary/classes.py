"""The adversary that chooses products, within bounds on the demand for each."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rmgym.core import Agent, Floats, Ints, Script, limits
from rmgym.tasks.booking.adversary.base import BookingAdversary
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.common import REQUEST, bounds_in_words, extreme_profiles, resolved_bounds, rounded


class ClassAdversary(BookingAdversary):
    def __init__(
        self,
        problem: BookingProblem,
        integer: bool,
        told: dict[str, Any] | None,
        ticks: bool,
        lower: object,
        upper: object,
    ) -> None:
        super().__init__(problem, integer, told, ticks)
        totals = problem.totals
        stated = None if totals is None else totals.bounds
        if stated and not problem.divisible:
            stated = rounded(stated[0]), rounded(stated[1])
        default = stated or (np.zeros(len(problem.fares)), _most_that_fit(problem))
        bounds = resolved_bounds(lower, upper, default, not problem.divisible)
        self._lower, self._upper = bounds
        limits.require_at_most(
            np.ceil(self._upper).sum(), limits.AUDITED_REQUESTS, "requests to audit"
        )
        self._lowest_first = np.argsort(problem.fares, kind="stable")
        self.scope = f"{bounds_in_words(*bounds)}, {self._any_time}"

    def openings(self) -> list[Script]:
        profiles = extreme_profiles(self._problem.fares, self._lower, self._upper)
        scripts = [self._in_order(profile, self._lowest_first) for profile in profiles]
        return self._timed([*scripts, self._in_order(self._upper, self._lowest_first[::-1])])

    def everything(self, agent: Agent, most: int) -> list[Script] | None:
        has_gaps = not self._clock_ticks or self._states > 1
        if self._problem.divisible or (agent.reads_clock and has_gaps):
            return None
        ticks = math.ceil(self._problem.horizon) if agent.reads_clock else 1
        if ticks > most:
            return None
        sequences: list[tuple[tuple[int, int], ...]] = []
        for count, (sequence, is_complete) in enumerate(self._sequences(ticks)):
            if count > most:
                return None
            if is_complete:
                sequences.append(sequence)
        fares = self._problem.fares.tolist()
        return [
            np.array([(time, fares[product], 1.0, product, 0) for time, product in each], REQUEST)
            for each in sequences
        ]

    def _sequences(self, ticks: int) -> Iterator[tuple[tuple[tuple[int, int], ...], bool]]:
        """Yield each sequence under the upper bounds, and whether it meets the lower ones."""
        lower = self._lower.tolist()
        upper = self._upper.tolist()
        waiting: list[tuple[tuple[tuple[int, int], ...], list[int]]] = [((), [0] * len(upper))]
        yield (), not any(lower)
        for sequence, counts in waiting:  # grows as it is read, shortest sequences first
            for product in (j for j, count in enumerate(counts) if count < upper[j]):
                more = [*counts[:product], counts[product] + 1, *counts[product + 1 :]]
                is_complete = all(count >= least for count, least in zip(more, lower, strict=True))
                for time in range(sequence[-1][0] if sequence else 0, ticks):
                    waiting.append(((*sequence, (time, product)), more))
                    yield waiting[-1][0], is_complete

    def _in_order(self, profile: Floats, order: Ints) -> Script:
        pieces = np.ceil(profile[order]).astype(np.int64)
        script = np.zeros(pieces.sum(), REQUEST)
        script["product"] = np.repeat(order, pieces)
        script["units"] = 1.0
        script["fare"] = self._problem.fares[script["product"]]
        script["units"][pieces.cumsum()[pieces > 0] - 1] = (profile[order] - pieces + 1)[pieces > 0]
        return script

    def _in_scope(self, script: Script) -> bool:
        totals = np.bincount(script["product"], script["units"], len(self._lower))
        is_within = (totals >= self._lower - 1e-9) & (totals <= self._upper + 1e-9)
        return bool(is_within.all()) and len(script) <= 2 * np.ceil(self._upper).sum()

    def _relabel(self, run: Script, rng: np.random.Generator) -> None:
        run["product"] = product = rng.integers(len(self._lower))
        run["fare"] = self._problem.fares[product]

    def _asked(self, script: Script) -> dict[str, Any]:
        return {"requests": script["product"].tolist()}


def _most_that_fit(problem: BookingProblem) -> Floats:
    """How many requests for each product, alone, would fill a resource that it uses."""
    with np.errstate(divide="ignore", invalid="ignore"):
        by_resource = np.where(
            problem.usage > 0, problem.capacities[:, None] / problem.usage, np.inf
        )
    most = np.nan_to_num(by_resource.min(axis=0), posinf=1.0)
    return np.asarray(most if problem.divisible else np.floor(most))
