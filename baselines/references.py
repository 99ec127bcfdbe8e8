"""The value functions, or *references*, by which the evaluator measures luck.

`rmgym/tasks/common/luck.py` explains their use. The evaluator finds the public functions here as
entry points. Each takes a problem with known demand, and an `effort` between 0 and 1, which
multiplies the limits on size below. It raises NotApplicableError if the problem is too large.

Each returns the optimal values if those are quick to compute. Otherwise it *decomposes by leg*: it
gives each leg (a resource, such as one flight) a value function of its own, and these are added up.
Throughout, `tops` has the most units of each resource that can be used.
"""

import numpy as np

from baselines import CapacityGrid, TimeGrid, needs, strides_of, usable_capacities
from baselines.assortment.decomposition import Decomposition as ChoiceDecomposition
from baselines.assortment.optimal import Optimal as OptimalOffers
from baselines.network.mean_field import MeanField, leg_model
from baselines.optimal.over_time import OptimalBidPrice, gains_on
from baselines.overbooking.decomposition import Decomposition
from baselines.pricing.optimal import optimal as optimal_prices
from rmgym.core import Floats, Ints, NotApplicableError
from rmgym.tasks.assortment import AssortmentProblem
from rmgym.tasks.booking import BookingProblem
from rmgym.tasks.common import FareStream, Reference
from rmgym.tasks.overbooking import OverbookingProblem
from rmgym.tasks.pricing import PricingProblem

# Limits on size, each of which allows a second or two of work. The first two count the entries of a
# table of values, and the third counts the updates of a dynamic program.
_MOST_EXACT_VALUES = 4_000_000
_MOST_LEG_VALUES = 15_000_000
_MOST_EXACT_UPDATES = 500_000_000


def booking(problem: BookingProblem, effort: float) -> Reference:
    """Return the optimal values, or else those of one mean-field solve."""
    stream = needs.stream(problem)
    tops = usable_capacities(problem)
    grid = TimeGrid(stream)
    rows = grid.steps * grid.states
    if isinstance(stream, FareStream):
        _require_quick(rows * tops[0], _MOST_LEG_VALUES * effort)
        policy = OptimalBidPrice(problem, stream)
        return _by_leg(policy.values, tops, policy.expected_value)
    cells = CapacityGrid(problem)
    values = rows * cells.cells
    updates = values * len(problem.fares)
    if values <= _MOST_EXACT_VALUES * effort and updates <= _MOST_EXACT_UPDATES * effort:
        table = grid.table((cells.cells,), gains_on(cells, problem.fares))
        return _joint(table, tops, float(grid.opening[-1]))
    model = leg_model(problem)
    # A measure of the work in one step: the legs' values, and each product's use of each leg.
    width = model.cells + 3 * len(model.legs.units)
    _require_quick(model.steps * model.states * width, _MOST_LEG_VALUES * effort)
    return _by_leg(MeanField(problem, solves=1).values, tops)


def overbooking(problem: OverbookingProblem, effort: float) -> Reference:
    """Return the values of each leg taken alone, by the units that are booked on it.

    They are optimal if there is one leg, and all its bookings cancel and show alike.
    """
    stream = needs.stream(problem.booking)
    grid = TimeGrid(stream)
    most = stream.most_requests * problem.usage.max(axis=1)
    _require_quick(grid.steps * grid.states * most.sum(), _MOST_LEG_VALUES * effort)
    # In periods, cancellations take a matrix product over the units held, hence the square.
    _require_quick(grid.steps * (most**2).sum() * grid.in_periods, 4 * _MOST_EXACT_UPDATES * effort)
    legs = Decomposition(problem)._legs
    # In Poisson time each leg has steps of its own, so all take those of the finest.
    steps = max(len(leg.values) for leg in legs)

    def side_by_side(tables: list[Floats]) -> Floats:
        """Stretch each leg's table to `steps` rows, and join them along the axis of cells."""
        return np.concatenate([x[np.arange(steps) * len(x) // steps] for x in tables], axis=2)

    at_the_end = np.tile(np.concatenate([leg.denials for leg in legs]), (1, grid.states, 1))
    tops = most.astype(int)
    return Reference(
        side_by_side([leg.values for leg in legs]),
        np.cumsum(tops + 1) - tops - 1,  # origins: each leg's first cell, where none is booked
        np.ones_like(tops),  # strides
        tops,
        False,  # is_joint
        sum(leg.expected_value for leg in legs),
        np.concatenate([side_by_side([leg.after_cancelling for leg in legs]), at_the_end]),
    )


def pricing(problem: PricingProblem, effort: float) -> Reference:
    """Return the optimal values."""
    stock = min(problem.capacity, problem.horizon)
    _require_quick(problem.horizon * stock, _MOST_EXACT_VALUES * effort)
    values = optimal_prices(problem).values  # type: ignore[attr-defined]
    # values[t] is as period t begins, and a reference needs it as period t ends, hence the `1:`.
    # None adds the axis of states. values[0, -1] is at the start, with full stock.
    return _by_leg(values[1:, None], np.array([stock]), values[0, -1])


def assortment(problem: AssortmentProblem, effort: float) -> Reference:
    """Return the optimal values, or else those of each leg taken alone."""
    tops = usable_capacities(problem)
    size = problem.horizon * len(problem.fares)
    if size * CapacityGrid(problem).cells <= _MOST_EXACT_VALUES * effort:
        values = OptimalOffers(problem)._values
        return _joint(values[1:, None], tops, values[0, -1])
    _require_quick(size * (tops + 1).sum(), _MOST_LEG_VALUES * effort)
    return _by_leg(ChoiceDecomposition(problem)._values[1:, None], tops)


def _require_quick(work: float, limit: float) -> None:
    if work > limit:
        raise NotApplicableError("no reference is quick at this size")


def _joint(values: Floats, tops: Ints, opening: float) -> Reference:
    """Return the reference for a table over a CapacityGrid, whose last cell has all the units.

    A CapacityGrid numbers every vector of units left. Using a unit lowers that number, so the
    strides are negative.
    """
    origins = np.full(len(tops), values.shape[2] - 1)
    return Reference(values.copy(), origins, -strides_of(tops), tops, True, float(opening))


def _by_leg(values: Floats, tops: Ints, opening: float | None = None) -> Reference:
    """Return the reference for a table that has each leg's units left, one leg after another."""
    origins = np.cumsum(tops + 1) - 1
    opening = values[0][:, origins].sum(axis=1).mean() if opening is None else opening
    return Reference(values.copy(), origins, -np.ones_like(tops), tops, False, float(opening))
