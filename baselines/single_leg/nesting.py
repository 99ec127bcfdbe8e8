"""The ways in which a set of limits controls sales. Each paper's policy chooses the limits."""

from typing import Any, Literal

import numpy as np

from baselines.single_leg.leg import Leg
from rmgym.core import Agent, Array, Floats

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
        limits, sold = self.booking_limits, self.leg.levels.add_up(view.sold)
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
