"""The ways in which a set of limits controls sales. Each paper's policy chooses the limits."""

from itertools import pairwise
from typing import Any, Literal

import numpy as np

from baselines.single_leg.leg import Leg
from rmgym.core import TOLERANCE, Agent, Array, Bools, Floats

Nesting = Literal["standard", "theft"]


class BookingLimits(Agent):
    """A limit for each fare level, highest fare first.

    Standard nesting counts against a limit the sales at that fare and below; theft nesting counts
    all sales; a partition counts those at that fare alone.
    """

    reads_clock = False

    def __init__(
        self, leg: Leg, limits: Floats, nesting: Nesting | Literal["partitioned"], **facts: Any
    ) -> None:
        super().__init__(leg.problem)
        self.leg = leg
        self.booking_limits = limits
        self.nesting = nesting
        self.facts = facts
        self.depends_on = "observation" if nesting == "theft" else "sales"

    def act(self, view: Any) -> Array:
        return self.leg.problem.sell(view, self._room(view))

    def _room(self, view: Any) -> Array:
        """Return how much may be sold at each episode's fare."""
        limits = self.booking_limits
        sold = self.leg.levels.add_up(view.sold)
        if self.nesting == "standard":
            room = np.minimum.accumulate(limits - sold[:, ::-1].cumsum(axis=1)[:, ::-1], axis=1)
        elif self.nesting == "theft":
            room = limits - (self.leg.capacity - view.remaining)
        else:
            room = limits - sold
        return np.asarray(room[np.arange(len(room)), self.leg.levels.of[view.product]])

    def limits(self) -> dict[str, Any]:
        columns = {"fare": self.leg.levels.fares, "booking_limit": self.booking_limits}
        if self.nesting != "partitioned":
            columns["protected_for_dearer"] = self.leg.capacity - self.booking_limits
        return {"nesting": self.nesting, **self.facts} | {k: v.tolist() for k, v in columns.items()}


class RandomLimits(BookingLimits):
    """Draws one set of limits for each episode, from `choices` of a probability and its limits."""

    def __init__(
        self, leg: Leg, choices: list[tuple[float, Floats]], nesting: Nesting, **facts: Any
    ) -> None:
        probabilities, limits = map(np.array, zip(*choices, strict=True))
        super().__init__(leg, probabilities @ limits, nesting, **facts)
        self._probabilities = probabilities
        self._policies = [BookingLimits(leg, each, nesting) for each in limits]

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._draws = np.empty(len(fresh))
        self._draws[fresh] = np.nan

    def act(self, view: Any) -> Array:
        self._draws = np.where(np.isnan(self._draws), view.random(), self._draws)
        chosen = self._probabilities.cumsum()[:-1].searchsorted(self._draws, "right")
        actions = np.array([policy.act(view) for policy in self._policies])
        return np.asarray(actions[chosen, np.arange(len(view))])

    def mixture(self) -> list[tuple[float, Agent]]:
        return list(zip(self._probabilities.tolist(), self._policies, strict=True))


def roundings(limits: Floats) -> list[tuple[float, Floats]]:
    """Return integer limits with probabilities, whose mean is `limits`.

    One uniform draw rounds up every limit whose fraction exceeds it, so all stay nested.
    """
    down = np.floor(limits + TOLERANCE)
    fractions = np.where(limits - down > TOLERANCE, limits - down, 0.0)
    edges = np.unique([0.0, *fractions, 1.0])
    return [(float(high - low), down + (fractions > low)) for low, high in pairwise(edges)]


class ClassProtection(Agent):
    """An amount for each class that is held back from it, for classes that arrive in turn."""

    depends_on = "observation"
    reads_clock = False

    def __init__(self, leg: Leg, protected: Floats, **facts: Any) -> None:
        super().__init__(leg.problem)
        self.leg = leg
        self.protected = protected
        self.facts = facts

    def act(self, view: Any) -> Array:
        return self.leg.problem.sell(view, view.remaining[:, 0] - self.protected[view.product])

    def limits(self) -> dict[str, Any]:
        columns = {"fare": self.leg.fares.tolist(), "protected_for_later": self.protected.tolist()}
        return self.facts | columns


def limits_from_buckets(buckets: Floats) -> Floats:
    """Return nested limits: each level's bucket and all the cheaper ones."""
    return buckets[::-1].cumsum()[::-1]
