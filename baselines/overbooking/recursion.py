"""One resource's recursion on the number held (after Subramanian, Stidham and Lautenbacher, 1999).

A booking's refund is charged in expectation when it is made, so that who holds it matters no more.
"""

import math
from collections.abc import Callable

import numpy as np

from baselines.overbooking.pooling import Pool
from baselines.size import refuse_if_large
from baselines.time_grid import TimeGrid
from rmgym.core import Floats, Ints
from rmgym.tasks.booking import Periods, Poisson
from rmgym.tasks.overbooking import expected_excess, thinning


class HeldRecursion:
    """`units` is what each product takes, and `earnings(time)` what each then earns here."""

    def __init__(
        self,
        demand: Periods | Poisson,
        capacity: int,
        pool: Pool,
        units: Ints,
        earnings: Callable[[float], Floats],
        overbooks: bool = True,
    ) -> None:
        most = int(demand.most_requests * units.max())
        self.most = most = most if overbooks else min(most, capacity)
        in_periods = isinstance(demand, Periods)
        # A step of Poisson time must be short beside the wait for a cancellation too.
        self.time_grid = grid = TimeGrid(
            demand, math.ceil(pool.cancel_rate * most * demand.horizon)
        )
        cells = (most + 1) * (most + 1 if in_periods and pool.cancel_rate else 1)
        products = np.flatnonzero(units)
        stored = max(grid.steps * grid.states * (most + 1), cells)
        refuse_if_large(stored, grid.sweeps * (cells + 10 * (most + 1000) * len(products)))
        survives = thinning(most, math.exp(-pool.cancel_rate)) if cells > most + 1 else None
        at_the_end = -pool.denial_cost * expected_excess(most, 1 - pool.no_show, capacity)
        cancelling = pool.cancel_rate * np.arange(1, most + 1) * demand.horizon / grid.steps

        def after_a_request(values: Floats) -> Floats:
            whole = values + at_the_end
            return whole if survives is None else np.einsum("hk,sk->sh", survives, whole)

        def gains(values: Floats, probabilities: Floats, step: int) -> Floats:
            later = after_a_request(values)
            added = later - at_the_end - values
            if not in_periods:
                added[:, 1:] -= cancelling * np.diff(later)
            earned = earnings(step if in_periods else grid.middle_of(step))
            for product in products[units[products] <= most]:
                size = units[product]
                gain = earned[product] + later[:, size:] - later[:, :-size]
                added[:, :-size] += probabilities[:, [product]] * gain.clip(0)
            return added

        #: [step, state, units held]: what is still to be earned once a request has been answered.
        self.values = np.empty((grid.steps, grid.states, most + 1))
        for step, values in grid.backward((most + 1,), gains):
            self.values[step] = after_a_request(values)
        self.expected_value = float(grid.opening[0])

    def cost(self, time: Floats, state: Ints, held: Floats, units: Floats) -> Floats:
        """Return by how much holding `units` more lowers the value; infinity past the table."""
        now = (self.time_grid.step_at(time), state)
        before = held.astype(np.int64)
        after = before + units.astype(np.int64)
        fall = (
            self.values[*now, before.clip(max=self.most)]
            - self.values[*now, after.clip(max=self.most)]
        )
        return np.where((after > self.most) & (units > 0), np.inf, fall)
