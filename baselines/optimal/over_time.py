"""Optimal policies for requests that arrive independently over time, given the state of demand.

`OptimalPolicy`, the base class of the whole package, is here too. Each policy of this file solves
Bellman's equation on the remaining capacity x, where product j takes A_j:

    V_t(x) = V_t+1(x) + Σ p_j (fare_j − V_t+1(x) + V_t+1(x − A_j))⁺

Here p_j is the probability of a request for product j, and (y)⁺ is max(y, 0). A *leg* is a single
resource, such as one flight, and its products are called *classes*. A class's *protection level* is
the number of seats that are kept back from it, for later requests at higher fares.
"""

import numpy as np

from baselines import CapacityGrid, Gains, TimeGrid, needs, usable_capacities
from baselines.single_leg.leg import FareLevels
from rmgym.core import TOLERANCE, Agent, Array, Bools, Floats, Ints
from rmgym.jit import compiled
from rmgym.tasks.booking import BookingProblem, BookingView
from rmgym.tasks.common import FareStream

#: Fares are multiplied by this, so that a tie with a cost is accepted whatever the rounding.
TIE = 1 + TOLERANCE


class OptimalPolicy(Agent):
    """A policy found by dynamic programming, which knows its own expected revenue."""

    knows = "distribution"
    depends_on = "observation"
    expected_value: float
    #: False if demand had to be rounded to a grid, or cut off.
    is_exact = True


def value_at(capacity: float, by_seats: Floats) -> float:
    """Return the value of a capacity, from those of whole numbers of seats.

    Requests are for one seat, so between whole numbers the value is a straight line.
    """
    return float(np.interp(capacity, np.arange(len(by_seats)), by_seats))


def optimal_over_time(problem: BookingProblem) -> OptimalPolicy:
    """Return the optimal policy for the problem's mean demand, in periods or in Poisson time."""
    kind = OptimalFair if problem.fair else OptimalLeg if problem.is_single_leg else OptimalNetwork
    return kind(problem, TimeGrid(needs.stream(problem)))


class OptimalLeg(OptimalPolicy):
    """Sell on a single leg while more seats remain than the class's protection level.

    Each further seat is worth less, so a level for each step and class is all that must be stored.
    """

    problem: BookingProblem

    def __init__(self, problem: BookingProblem, grid: TimeGrid) -> None:
        super().__init__(problem)
        self._grid = grid
        seats = CapacityGrid(problem)
        fares = problem.fares
        grid.refuse_if_large(len(fares), seats.cells * len(fares))
        self._protected = np.empty((grid.steps, grid.states, len(fares)), np.int32)
        for step, values in grid.backward((seats.cells,), gains_on(seats, fares)):
            for state, seat_values in enumerate(np.diff(values)):
                # Count the seats worth more than each fare. Seat values fall, and searchsorted
                # needs a rising array, hence the minus signs.
                self._protected[step, state] = np.searchsorted(-seat_values, -fares * TIE)
        self.expected_value = value_at(problem.capacities[0], grid.opening)

    def act(self, view: BookingView) -> Array:
        protected = self._protected[self._grid.step_at(view.time), view.state, view.product]
        return self.problem.sell(view, view.remaining[:, 0] - protected)


class OptimalNetwork(OptimalPolicy):
    """Accept when the fare covers the fall in the value of what remains."""

    def __init__(self, problem: BookingProblem, grid: TimeGrid) -> None:
        super().__init__(problem)
        self._grid = grid
        self._capacities = capacities = CapacityGrid(problem)
        sales = capacities.cells * len(problem.fares)
        grid.refuse_if_large(capacities.cells, sales, scratch=sales)
        self._values = grid.table((capacities.cells,), gains_on(capacities, problem.fares))
        self.expected_value = float(grid.opening[-1])

    def act(self, view: BookingView) -> Bools:
        now = self._grid.step_at(view.time), view.state
        after_sale = view.remaining - self.problem.usage.T[view.product] * view.fits[:, None]
        kept = self._values[*now, self._capacities.cell_of(view.remaining)]
        sold = self._values[*now, self._capacities.cell_of(after_sale)]
        return view.fits & (view.fare * TIE >= kept - sold)


def gains_on(capacities: CapacityGrid, fares: Floats) -> Gains:
    """Return the sum in Bellman's equation, as the function that a TimeGrid takes."""
    sales = fares.copy(), capacities.shifts, capacities.fits()
    return lambda values, probabilities, step: _gains(values, probabilities, *sales)


@compiled
def _gains(
    values: Floats, probabilities: Floats, fares: Floats, shifts: Ints, fits: Bools
) -> Floats:
    """Return what a possible request adds: its fare less the value of its units, if positive."""
    gains = np.zeros_like(values)
    for state in range(len(values)):
        for product, shift in enumerate(shifts):
            probability = probabilities[state, product]
            fare = fares[product]
            # A sale moves from cell c + shift to cell c, so `kept` and `sold` line up by c.
            kept = values[state, shift:]
            sold = values[state]
            gain = gains[state, shift:]
            allowed = fits[product, shift:]
            for cell in range(len(kept)):
                gain[cell] += probability * allowed[cell] * max(fare + sold[cell] - kept[cell], 0.0)
    return gains


class OptimalFair(OptimalPolicy):
    """The optimal policy on a leg where no fare may be rejected if a cheaper one is accepted.

    Values are indexed [step, state, highest fare level rejected, cheapest level accepted, seats].
    """

    def __init__(self, problem: BookingProblem, grid: TimeGrid) -> None:
        super().__init__(problem)
        self._grid = grid
        self._levels = FareLevels(problem.fares)
        self._top = int(usable_capacities(problem)[0])
        count = len(self._levels)
        cells = count**2 * (self._top + 1)
        # These updates run in NumPy, at about a tenth of the compiled speed.
        grid.refuse_if_large(cells, 10 * cells * count)
        self._values = grid.table((count, count, self._top + 1), self._gains)
        self.expected_value = float(grid.opening[-1, 0, -1])

    def _gains(self, values: Floats, probabilities: Floats, step: int) -> Floats:
        levels = np.arange(len(self._levels))
        gains = np.zeros_like(values)
        for level, probability in enumerate(self._levels.add_up(probabilities).T):
            accept = self._levels.fares[level] + values[:, :, np.maximum(levels, level), :-1]
            reject = values[:, np.minimum(levels, level), :, 1:]
            best = np.maximum(accept, reject)
            best[:, :, level + 1 :] = accept[:, :, level + 1 :]  # a cheaper fare was accepted
            best[:, :level] = reject[:, :level]  # a higher fare was rejected
            gains[..., 1:] += probability[:, None, None, None] * (best - values[..., 1:])
        return gains

    def act(self, view: BookingView) -> Bools:
        now = self._grid.step_at(view.time), view.state
        level = self._levels.of[view.product]
        rejected, accepted = self._levels.at(view.fair_range).T
        seats = view.remaining[:, 0].astype(int)
        sold = self._values[*now, rejected, level, (seats - 1).clip(0, self._top)]
        kept = self._values[*now, level, accepted, np.minimum(seats, self._top)]
        return np.asarray(view.fits & ((level < accepted) | (view.fare * TIE >= kept - sold)))


class OptimalBidPrice(OptimalPolicy):
    """The optimal policy on a leg where each request brings its own fare.

    It accepts when the fare covers the bid price: what the last seat is worth from the next period.
    """

    problem: BookingProblem

    def __init__(self, problem: BookingProblem, stream: FareStream) -> None:
        super().__init__(problem)
        self._grid = grid = TimeGrid(stream)
        seats = int(usable_capacities(problem)[0])
        grid.refuse_if_large(seats + 2, seats)

        def gains(values: Floats, probabilities: Floats, period: int) -> Floats:
            surplus = stream.mean_surplus(period, np.diff(values[0]))
            return np.append(0.0, probabilities[0, 0] * surplus)[None]

        #: [period, 0, seats]: the value of going on after a period's request.
        self.values = grid.table((seats + 1,), gains)
        seat_values = np.diff(self.values[:, 0])
        # By period and seat: there is no seat 0 to sell, and one past the last is worth nothing.
        self._prices = np.pad(seat_values, ((0, 0), (1, 1)), constant_values=(np.inf, 0.0))
        self.expected_value = value_at(problem.capacities[0], grid.opening)

    def act(self, view: BookingView) -> Array:
        period = self._grid.step_at(view.time)
        left = view.remaining[:, 0]
        last = np.ceil(left).astype(int)
        # Where seats are divisible, a request can span what is left of one seat and the next.
        covers_last, covers_next = (
            view.fare * TIE >= self._prices[period, seat.clip(0, self._prices.shape[1] - 1)]
            for seat in (last, last - 1)
        )
        return self.problem.sell(view, covers_last * (left - last + 1) + covers_next)
