"""Policies that apply a given set of booking limits or protection levels on one leg.

Each paper's policy chooses the limits, and subclasses one of these.
"""

from typing import Any, Literal

import numpy as np

from baselines.single_leg.leg import Leg
from rmgym.core import TOLERANCE, Agent, Array, Bools, Floats, Knowledge

Nesting = Literal["standard", "theft"]
#: Some probabilities, and a row of limits for each.
Lottery = tuple[Floats, Floats]


class BookingLimits(Agent):
    """Sell at each fare level while its limit allows. The highest fare's limit is first.

    Standard nesting counts against a limit the sales at that fare and below; theft nesting counts
    all sales; a partition counts those at that fare alone.

    With a `lottery`, each episode draws its limits from that, and `limits` is their mean.
    `facts` are shown in reports, beside the limits.
    """

    knows: Knowledge = "nothing"
    reads_clock = False

    def __init__(
        self, leg: Leg, limits: Floats, nesting: str, lottery: Lottery | None = None, **facts: Any
    ) -> None:
        super().__init__(leg.problem)
        self.leg = leg
        self.booking_limits = limits
        self.nesting = nesting
        self.facts = facts
        self._lottery = lottery
        self.depends_on = "observation" if nesting == "theft" else "sales"

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._draws = np.empty(len(fresh))
        self._draws[fresh] = np.nan

    def act(self, view: Any) -> Array:
        leg = self.leg
        limits = self.booking_limits
        if self._lottery:
            probabilities, choices = self._lottery
            self._draws = np.where(np.isnan(self._draws), view.random(), self._draws)
            limits = choices[probabilities.cumsum()[:-1].searchsorted(self._draws, "right")]
        sold = leg.levels.add_up(view.sold)
        if self.nesting == "standard":
            room = np.minimum.accumulate(limits - limits_from_buckets(sold), axis=1)
        elif self.nesting == "theft":
            room = limits - (leg.capacity - view.remaining)
        else:
            room = limits - sold
        return leg.problem.sell(view, room[np.arange(len(room)), leg.levels.of[view.product]])

    def mixture(self) -> list[tuple[float, Agent]]:
        if not self._lottery:
            return super().mixture()
        return [
            (float(probability), BookingLimits(self.leg, limits, self.nesting))
            for probability, limits in zip(*self._lottery, strict=True)
        ]

    def limits(self) -> dict[str, Any]:
        limits = self.booking_limits
        columns = {"fare": self.leg.levels.fares.tolist(), "booking_limit": limits.tolist()}
        if self.nesting != "partitioned":
            columns["protected_for_dearer"] = (self.leg.capacity - limits).tolist()
        return {"nesting": self.nesting} | self.facts | columns


def roundings(limits: Floats) -> Lottery:
    """Return a lottery of integer limits whose mean is `limits`.

    One uniform draw rounds up every limit whose fraction exceeds it, so all stay nested.
    """
    down = np.floor(limits + TOLERANCE)
    fractions = np.where(limits - down > TOLERANCE, limits - down, 0.0)
    edges = np.unique([0.0, *fractions, 1.0])
    return np.diff(edges), down + (fractions > edges[:-1, None])


def limits_from_buckets(buckets: Floats) -> Floats:
    """Return nested limits: along the last axis, each level's bucket plus all the cheaper ones."""
    return buckets[..., ::-1].cumsum(axis=-1)[..., ::-1]


class ClassProtection(Agent):
    """Sell to each class until only its `protected` amount remains. Classes arrive in turn.

    `facts` are shown in reports, beside the protection levels.
    """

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
