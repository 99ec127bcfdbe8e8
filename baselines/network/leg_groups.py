"""`leg-groups`: on a line, exact recursions over overlapping groups of neighbouring legs.

A *leg* is one resource, and a *cell* numbers the seats left on all of a group's legs, as in
`CapacityGrid`. With five legs in groups of three, the value of the seats x is

    V(x) = V_123(x) + V_234(x) + V_345(x) − V_23(x) − V_34(x)

Subtracting the overlaps counts each leg, and each tie between near legs, once.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from baselines import needs, refuse_if_large, room_by_cell, strides_of
from baselines.network.mean_field import MeanField, leg_model
from rmgym.core import Agent, Array, Bools, Floats, Ints, NotApplicableError, Problem, Whole
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.booking import BookingProblem, BookingView

_SAMPLES_A_BIN = 100
_BINS = 6
# Values are stored in single precision, so these take 400 MB.
_MOST_VALUES = 100_000_000
# About five seconds' work.
_QUICK_UPDATES = 15 * 10**9


class LegGroups(Agent):
    """Accept when the fare covers the fall in the values of groups of neighbouring legs.

    A product offers a group its fare less the cost of its other legs. That cost is taken as random:
    six equally likely values, from simulated play of one `mean-field` solve. A group has `size`
    legs, or fewer if its table would be too large.
    """

    knows = "distribution"
    depends_on = "observation"
    problem: BookingProblem

    def __init__(self, problem: Problem, size: Annotated[Whole, Field(ge=2)] = 4) -> None:
        super().__init__(problem := needs.products(problem))
        self._model = model = leg_model(problem)
        runs = (np.diff(problem.usage > 0, axis=0, prepend=0) == 1).sum(axis=0)
        if runs.max() > 1 or model.lengths.max() < 3 or model.states > 1 or not model.is_known:
            reason = "is for known demand on a line, with trips of three legs or more"
            raise NotApplicableError(reason, is_routine=True)
        tops = model.legs.capacities
        for legs in range(min(size, len(tops)), 1, -1):
            firsts = range(len(tops) - legs + 1)
            #: Each group's sign in the sum, and its legs.
            self._groups = [(1, slice(k, k + legs)) for k in firsts]
            self._groups += [(-1, slice(k, k + legs - 1)) for k in firsts[1:]]
            stored = model.steps * sum(np.prod(tops[x] + 1.0) for _, x in self._groups)
            if stored <= _MOST_VALUES:
                break
        updates = stored * _BINS * (problem.usage[:legs] > 0).any(axis=0).sum()
        refuse_if_large(stored // 5, updates)
        self.is_slow = updates > _QUICK_UPDATES
        self._usage = problem.usage.T.astype(int)

    @cached_property
    def _tables(self) -> list[Array]:
        """Each group's values of going on after a step, as [step, cell]."""
        tops = self._model.legs.capacities
        probabilities = self._model.arrivals.probabilities[:, 0].repeat(_BINS, axis=1) / _BINS
        usage = self._usage.repeat(_BINS, axis=0)
        tables = []
        for (_, legs), fares in zip(self._groups, self._net_fares(), strict=True):
            table = np.zeros((len(fares), np.prod(tops[legs] + 1)), np.float32)
            offers = zip(fares[:0:-1], probabilities[:0:-1], strict=True)
            for step, values in enumerate(values_back(usage[:, legs], tops[legs], offers)):
                table[-2 - step] = values
            tables.append(table)
        return tables

    def _net_fares(self) -> Floats:
        """Return what each product offers each group, as [group, step, product and bin]."""
        legs = self._model.legs
        rng = np.random.default_rng(0)
        left = np.tile(legs.capacities, (_SAMPLES_A_BIN * _BINS, 1))
        samples = np.arange(len(left))
        values = MeanField(self.problem, solves=1).values[:, 0]
        net_fares = []
        for later, probabilities in zip(values, self._model.arrivals.probabilities, strict=True):
            # As [sample, product, leg]. A leg with no room costs more than the fare.
            cells = (legs.first_cell[:-1] + left)[:, None]
            costs = later[cells] - later[(cells - self._usage).clip(0)]
            costs = np.where(self._usage <= left[:, None], costs, legs.fares[:, None] + 1)
            gains = legs.fares - costs.sum(axis=2)
            offers = np.sort([(gains + costs[..., x].sum(axis=2)).T for _, x in self._groups])
            net_fares.append(offers.clip(0).reshape(len(offers), -1, _SAMPLES_A_BIN).mean(axis=2))
            asked = probabilities[0].cumsum().searchsorted(rng.random(len(left)))
            sells = (asked < len(legs.fares)) & (gains[samples, asked % len(legs.fares)] >= 0)
            left[sells] -= self._usage[asked[sells]]
        return np.stack(net_fares, axis=1)

    def act(self, view: BookingView) -> Bools:
        step, left = self._model.step_and_units(view)
        after = (left - self._usage[view.product]).clip(0)
        costs = np.zeros(len(view))
        for (sign, legs), table in zip(self._groups, self._tables, strict=True):
            strides = strides_of(self._model.legs.capacities[legs])
            costs += sign * (
                table[step, left[:, legs] @ strides] - table[step, after[:, legs] @ strides]
            )
        return view.fits & (view.fare >= costs)


def values_back(
    usage: Ints, tops: Ints, offers: Iterable[tuple[Floats, Floats]]
) -> Iterator[Floats]:
    """Yield the optimal values by cell with 1, 2, ... steps to go. It is one array, which changes.

    `usage` is [product, leg], and `offers` has each step's fares and probabilities, the last first.
    """

    # A block of the table has every count of seats on the first legs, and fits in the CPU's cache.
    half = (len(tops) + 1) // 2
    in_cell = room_by_cell(usage.T[:half], tops[:half]).astype(float)
    room = in_cell, room_by_cell(usage.T[half:], tops[half:])
    values = np.zeros((tops + 1).prod())
    for fares, probabilities in offers:
        _step_back(values, fares.copy(), probabilities.copy(), usage @ strides_of(tops), room)
        yield values


@compiled
def _step_back(
    values: Floats, fares: Floats, probabilities: Floats, shifts: Ints, room: tuple[Floats, Bools]
) -> None:
    """Add one step to the values, in place. A block reads only itself and lower ones."""
    values, (in_cell, in_block) = no_refcount((values, room))
    size = in_cell.shape[1]
    gains = np.empty(size)
    for block in range(in_block.shape[1] - 1, -1, -1):
        gains[:] = 0.0
        for product, shift in enumerate(shifts):
            fare = fares[product]
            probability = probabilities[product]
            if not (
                in_block[product, block] and in_cell[product, -1] and shift and fare * probability
            ):
                continue
            first = shift % size  # no cell before this one has room
            kept = values[block * size + first : (block + 1) * size]
            sold = values[block * size + first - shift :]
            added = gains[first:]
            fits = in_cell[product, first:]
            for cell in range(len(kept)):
                added[cell] += probability * fits[cell] * max(fare + sold[cell] - kept[cell], 0.0)
        values[block * size : (block + 1) * size] += gains
