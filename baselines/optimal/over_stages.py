"""The optimal policy for one leg when the classes arrive one after another."""

from collections.abc import Sequence

import numpy as np

from baselines.optimal.over_time import TIE
from baselines.optimal.size import refuse_if_large
from rmgym import Agent
from rmgym.core.arrays import Bools, Floats, Ints
from rmgym.tasks.booking import BookingProblem, BookingView


def protection_levels(seats: int, fares: Floats, masses: Sequence[Floats]) -> tuple[Ints, float]:
    """Return the seats to protect in each stage, and the expected revenue.

    Stages are in order of arrival, with independent totals, and their fares may be in any order.
    """
    seats = min(seats, sum(map(len, masses)))
    refuse_if_large(seats, seats * sum(min(len(stage), seats) for stage in masses))
    levels = np.zeros(len(fares), np.int64)
    seat_values = np.zeros(seats)  # what the 1st, 2nd, ... remaining seat earns in later stages
    for stage in reversed(range(len(fares))):
        levels[stage] = level = (seat_values > fares[stage] * TIE).sum()
        # An open seat is sold here if demand reaches it, and else it moves down by the demand.
        open_seats = seat_values[level:]
        if count := len(open_seats):
            chances = masses[stage][:count]
            reached = 1 - np.pad(chances, (0, count - len(chances))).cumsum()
            open_seats[:] = (
                fares[stage] * reached.clip(0) + np.convolve(open_seats, chances)[:count]
            )
    return levels, float(seat_values.sum())


class OptimalStages(Agent):
    """Sell to each class until only its protection level remains."""

    knows = "distribution"

    def __init__(self, problem: BookingProblem, stages: Ints, masses: Sequence[Floats]) -> None:
        super().__init__(problem)
        levels, self.expected_value = protection_levels(
            int(problem.capacities[0]), problem.fares[stages], [masses[k] for k in stages]
        )
        self._protected = levels[np.argsort(stages)]

    def act(self, view: BookingView) -> Bools:
        return view.fits & (view.remaining[:, 0] > self._protected[view.product])
