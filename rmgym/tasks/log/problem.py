"""A booking log as agents know it before an episode: its shape, and none of its bookings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from gymnasium import spaces

from rmgym.core import Block, Floats, Layout, NotApplicableError
from rmgym.tasks.common import OneNetwork, Sizes

#: The observation compares the units left with the later demand whose price is above each of these
#: multiples of the waiting request's price.
PRICE_LEVELS = (0.0, 0.75, 1.0, 1.33)


@dataclass(frozen=True, eq=False)
class LogProblem(OneNetwork):
    """The routes that a log's requests can take, and the terms of any cancellations."""

    always_shows_a_flag = True
    variant = "log"

    #: [route, resource]: what one unit of a request takes.
    routes: Floats
    #: Where cancellations are replayed: the share refunded, and a denial's cost in fares.
    refund: float | None = None
    denial_cost: float | None = None

    @property
    def usage(self) -> Floats:  # type: ignore[override]
        return self.routes.T

    def observing(self, kind: str, padding: Sizes | None = None) -> Self:
        if kind != "flat" and self.refund is not None:
            raise NotApplicableError(
                f'the "{kind}" observation says nothing of who will cancel; with cancellations'
                ' there is only "flat"'
            )
        return super().observing(kind, padding)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(2)

    @cached_property
    def layout(self) -> Layout:
        """The flat observation's blocks. Each sums up the resources that the request takes."""
        widths = {"time_left": 1, "fare": 2, "fits": 1, "size": 1, "remaining": 2}
        widths |= {"slack": 3 * len(PRICE_LEVELS), "history": 2, "trend": 2}
        if self.refund is not None:
            widths |= {"shows": 1, "held": 2, "room": 2}
        return Layout(*(Block(name, width=width, low=-1) for name, width in widths.items()))
