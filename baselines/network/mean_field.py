"""`mean-field`: each leg solves its own recursion, and sees the others' bid prices as random.

A *leg* is one resource, such as a flight. Its *bid price* is the future revenue lost by selling one
of its seats now. A product's *net fare* on a leg is its fare less the bid prices of its other legs.

`MeanField` gives the method, and the rest of the file is its compiled forward and backward passes.
`leg_prices.py` explains cells and entries. A *use* is a number of units of one resource, which some
product takes. It has a bid price for each count of seats that has room for it, and a bid price's
*rank* is its place in rising order. An *offer* is a net fare with a probability. It is recorded
once, under the number of bid prices that it covers, and running sums then apply it to all of them.

Indices are cast to uint64, which spares Numba its check for negative ones.
"""

from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from baselines import TimeGrid, needs, poisson_steps, refuse_if_large
from baselines.network.leg_prices import Arrivals, LegModel, LegPrices, Legs, mix, solve_legs
from rmgym.core import Array, Count, Floats, Ints, Problem
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.booking import BookingProblem, BookingView
from rmgym.tasks.common import Poisson

_FIRST_PASSES = 20
# A pass during play moves the values this share of the way to its result. With a full move, the
# values would cycle where legs share their best fare.
_DAMPING = 0.6
# With fewer steps for each of its requests, a leg's Poisson demand would vary too little.
_STEPS_PER_REQUEST = 4
# An offer or a cell takes as long as this many updates of a plain recursion.
_UPDATES_EACH = 10
# The most updates in one episode that count as quick. They take about a twentieth of a second.
_QUICK_UPDATES = 10**8
# The bins of this many other legs are combined in every way. With more, they are merged again.
_MOST_COMBINED = 2
# Bid prices that differ by less than this share of a leg's value count as in order.
_ROUNDING = 1e-12
# A smaller probability is taken as 0, since subnormal numbers are slow.
_NEGLIGIBLE = 1e-30
_ONE = np.uint64(1)


class MeanField(LegPrices):
    """Accept when the fare covers its legs' bid prices, where each leg expects the others'.

    Leg i has values V(t, x), bid prices b = V(t + 1, x) − V(t + 1, x − 1), and a distribution m of
    its seats. Its bid price is cut into `bins` equally likely values. A product offers a leg its
    fare less the other legs' bins, as a net fare g with a probability w. One pass is:

        forward:   x falls by one with probability Σ w [g ≥ b]
        backward:  V(t, x) = V(t + 1, x) + Σ w (g − b)⁺

    It starts from twenty passes, and each episode makes one more, damped, at `solves` − 1 evenly
    spaced times. It knows the distribution of demand, and with `update` follows its posterior mean.
    """

    def __init__(
        self,
        problem: Problem,
        solves: Annotated[Count, Field(le=1000)] = 20,
        bins: Annotated[Count, Field(le=10)] = 3,
        update: bool = True,
    ) -> None:
        problem = needs.products(problem)
        model = leg_model(problem)
        super().__init__(problem, model, solves, update)
        self._own_steps = int(model.steps - self._starts[1])
        other_legs = model.lengths.repeat(model.lengths) - 1  # of each entry
        offers = int((bins ** other_legs.clip(max=_MOST_COMBINED) * other_legs.clip(1)).sum())
        rows = model.steps * model.states
        per_pass = 2 * rows * _UPDATES_EACH * (offers + model.cells)
        refuse_if_large(rows * max(model.cells, len(problem.fares)), _FIRST_PASSES * per_pass)
        self.is_slow = (len(self._starts) - 2) * per_pass / 2 > _QUICK_UPDATES
        self._market = _new_market(model.legs, bins)
        #: Room for one pass: the distribution of seats, and the values that it gives.
        self._masses, self._fresh = np.zeros((2, model.steps, model.states, model.cells))
        if model.is_known and isinstance(model.stream, Poisson) and not model.is_linked:
            # Legs that share no product need no steps of one request, and get `dp`'s own values.
            grid = TimeGrid(model.stream)
            grid.refuse_if_large(model.cells, model.cells * len(other_legs))
            self.values = grid.table((model.cells,), model.poisson_gains(grid, model.even_split()))
            model.steps = self._starts[-1] = grid.steps
        elif not self.is_slow:  # a slow one may never be asked to play
            _ = self.values

    @cached_property
    def values(self) -> Floats:  # type: ignore[override]
        model = self.model
        masses = self._masses
        values = np.zeros_like(masses)
        if not model.is_linked:  # each leg is offered whole fares, and needs no passes
            solve_legs(model.legs, model.arrivals, model.even_split(), values)
            return values
        network = model.legs, model.arrivals, self._market
        mean = None
        for _ in range(_FIRST_PASSES):
            _forward(*network, values, masses)
            # Without the averaging, the passes cycle on a tight network.
            mean = masses.copy() if mean is None else (mean + masses) / 2
            _backward(*network, mean, values)
        return values

    def _solve_again(self, view: BookingView, row: int, step: int, legs: Legs) -> int:
        first = int(self._starts[1])
        if self._first[row] < 0:
            self._own[row] = self.values[first:]
        network = legs, self._arrivals_from(view, row, step), self._market
        values = self._own[row, step - first :]
        masses = self._masses[step:]
        _forward(*network, values, masses)
        _backward(*network, masses, self._fresh[step:])
        _move_towards(values, self._fresh[step:], _DAMPING if self.model.is_linked else 1.0)
        return first


def leg_model(problem: BookingProblem) -> LegModel:
    """Return the problem as legs, on the steps of time that mean-field takes."""

    def steps_for(demand: Poisson) -> int:
        """Take one step of Poisson time a request, or more if a leg has much of the demand."""
        rates = demand.rates_by_span
        share = (rates @ (problem.usage > 0).T).max() / (rates.sum(axis=1).max() or 1)
        return poisson_steps(demand, max(_STEPS_PER_REQUEST * share, 1), least=64)

    return LegModel(problem, steps_for)


class Market(NamedTuple):
    """Scratch arrays for one step and state: each use's bid prices, and what products offer it."""

    use_of_entry: Array
    resource: Ints  # of each use, as is each row below
    units: Ints
    ranks: Ints  # how many counts of seats have room for it
    bids: Floats  # [use, rank], rising
    cells: Array  # [use, rank]: the count of seats that has this bid price
    bins: Floats  # [use, bin]: its mean bid price
    bin_weight: Floats
    offered: Floats  # [use, bid prices covered, (probability, that times the net fare)]
    sums: Floats  # of the bid prices of one entry's other legs, all equally likely
    covered: Array  # [entry, sum]: the bid prices that its offer covered a step ago


def _new_market(legs: Legs, bins: int) -> Market:
    uses, use_of_entry = np.unique([legs.resource, legs.units], axis=1, return_inverse=True)
    count = uses.shape[1]
    most_ranks = legs.capacities.max() + 1
    return Market(
        use_of_entry.astype(np.uint64),
        uses[0].copy(),
        uses[1].copy(),
        np.zeros(count, int),
        np.zeros((count, most_ranks)),
        np.zeros((count, most_ranks), np.uint64),
        np.zeros((count, bins)),
        np.zeros(count),
        np.zeros((count, most_ranks + 1, 2)),
        np.zeros(bins**_MOST_COMBINED),
        np.zeros((len(use_of_entry), bins**_MOST_COMBINED), np.uint64),
    )


@compiled
def _forward(legs: Legs, arrivals: Arrivals, market: Market, later: Floats, masses: Floats) -> None:
    """Fill `masses` [step, state, cell] with the distribution of seats, if legs sell by `later`."""
    legs, arrivals, market, later, masses = no_refcount((legs, arrivals, market, later, masses))
    after = np.zeros(masses.shape[1:])
    onward = arrivals.transition.T.copy()
    masses[0] = 0.0
    market.covered[:] = 0
    for resource, capacity in enumerate(legs.capacities):
        for state, probability in enumerate(arrivals.start):
            masses[0, state, legs.first_cell[resource] + capacity] = probability
    for step in range(len(masses) - 1):
        for state in range(len(after)):
            mass = masses[step, state]
            moved = after[state]
            _make_offers(
                legs, arrivals.probabilities[step, state], later[step, state], mass, market
            )
            for cell in range(len(mass)):
                moved[cell] = mass[cell] if mass[cell] > _NEGLIGIBLE else 0.0
            for use, units in enumerate(market.units):
                sells = 0.0
                ranks = np.uint64(market.ranks[use])
                for done in range(ranks):
                    sells += market.offered[use, ranks - done, 0]
                    cell = market.cells[use, ranks - done - _ONE]
                    moved[cell] -= sells * mass[cell]
                    moved[cell - np.uint64(units)] += sells * mass[cell]
        mix(onward, after, masses[step + 1])


@compiled
def _backward(
    legs: Legs, arrivals: Arrivals, market: Market, masses: Floats, later: Floats
) -> None:
    """Fill `later` [step, state, cell] with the values of going on after each step."""
    legs, arrivals, market, later, masses = no_refcount((legs, arrivals, market, later, masses))
    before = np.zeros(later.shape[1:])
    later[-1] = 0.0
    market.covered[:] = 0
    for step in range(len(later) - 1, 0, -1):
        for state in range(len(before)):
            values = later[step, state]
            raised = before[state]
            _make_offers(
                legs, arrivals.probabilities[step, state], values, masses[step, state], market
            )
            for cell in range(len(values)):
                raised[cell] = values[cell]
            for use in range(len(market.units)):
                sells = 0.0
                earns = 0.0
                ranks = np.uint64(market.ranks[use])
                for done in range(ranks):
                    sells += market.offered[use, ranks - done, 0]
                    earns += market.offered[use, ranks - done, 1]
                    rank = ranks - done - _ONE
                    raised[market.cells[use, rank]] += earns - sells * market.bids[use, rank]
        mix(arrivals.transition, before, later[step - 1])


@compiled
def _move_towards(values: Floats, fresh: Floats, share: float) -> None:
    """Move `values`, in place, this share of the way to `fresh`."""
    old = values.ravel()
    new = fresh.ravel()
    for cell in range(len(old)):
        old[cell] = (1 - share) * old[cell] + share * new[cell]


@compiled
def _make_offers(
    legs: Legs, probabilities: Floats, values: Floats, mass: Floats, market: Market
) -> None:
    """Set the market's bid prices for one step and state, and record each product's offers."""
    for use, resource in enumerate(market.resource):
        first = legs.first_cell[resource]
        last = first + legs.capacities[resource]
        _set_bids(first, last, values, use, market)
        _set_bins(first, last, values, mass, use, market)
    for product, probability in enumerate(probabilities):
        if probability <= 0:
            continue
        first = legs.first_entry[product]
        end = legs.first_entry[product + 1]
        for entry in range(first, end):
            count, weight = _add_up_others(first, end, entry, market)
            use = market.use_of_entry[entry]
            weight *= probability
            for place in range(np.uint64(count)):
                net_fare = legs.fares[product] - market.sums[place]
                covered = market.covered[entry, place]
                ranks = np.uint64(market.ranks[use])
                while covered < ranks and market.bids[use, covered] <= net_fare:
                    covered += _ONE
                while covered and market.bids[use, covered - _ONE] > net_fare:
                    covered -= _ONE
                market.covered[entry, place] = covered
                market.offered[use, covered, 0] += weight
                market.offered[use, covered, 1] += weight * net_fare


@inlined
def _set_bids(first: int, last: int, values: Floats, use: int, market: Market) -> None:
    """Set a use's bid prices, from the cells `first` to `last`, and clear its offers.

    They are sorted by insertion. Where every product takes one unit, they are already in order.
    """
    units = np.uint64(market.units[use])
    bids = market.bids[use]
    cells = market.cells[use]
    market.ranks[use] = ranks = max(last - first + 1 - market.units[use], 0)
    rounding = _ROUNDING * values[last]
    for rank in range(np.uint64(ranks)):
        place = np.uint64(rank)
        cell = np.uint64(last) - place
        bid = values[cell] - values[cell - units]
        while place and bids[place - _ONE] > bid + rounding:
            bids[place] = bids[place - _ONE]
            cells[place] = cells[place - _ONE]
            place -= _ONE
        bids[place] = bid
        cells[place] = cell
        market.offered[use, rank + _ONE, 0] = market.offered[use, rank + _ONE, 1] = 0.0


@inlined
def _set_bins(
    first: int, last: int, values: Floats, mass: Floats, use: int, market: Market
) -> None:
    """Set a use's bins: equal parts of the mass that has room, each with its mean bid price.

    The parts are cut in order of seats. The mass without room makes no sale.
    """
    units = np.uint64(market.units[use])
    bins = market.bins[use]
    start = np.uint64(first)
    end = np.uint64(last + 1)
    without_room = with_room = 0.0
    for cell in range(start, min(start + units, end)):
        without_room += mass[cell]
    for cell in range(start + units, end):
        with_room += mass[cell]
    share = max(with_room / len(bins), _NEGLIGIBLE)
    market.bin_weight[use] = with_room / len(bins) / (without_room + share * len(bins))
    number = 0
    room = share
    total = 0.0
    for cell in range(start + units, end):
        part = mass[cell]
        bid = values[cell] - values[cell - units]
        while part > room and number < len(bins) - 1:
            bins[number] = (total + room * bid) / share
            number += 1
            part -= room
            room = share
            total = 0.0
        room -= part
        total += part * bid
    bins[number] = total / share


@inlined
def _add_up_others(first: int, end: int, entry: int, market: Market) -> tuple[int, float]:
    """Fill `market.sums` with every sum of one bin from each of a product's other entries.

    Return how many sums there are, and the probability of each.
    """
    sums = market.sums
    bins = market.bins.shape[1]
    count = 1
    weight = 1.0
    sums[0] = 0.0
    for other in range(first, end):
        if other == entry:
            continue
        if count == len(sums):
            _merge(sums, bins)
            count, weight = bins, weight * count / bins
        use = market.use_of_entry[other]
        for place in range(count - 1, -1, -1):  # from the end, since each takes several places
            so_far = sums[place]
            for number in range(bins):
                sums[np.uint64(place * bins + number)] = so_far + market.bins[use, number]
        count *= bins
        weight *= market.bin_weight[use]
    return count, weight


@compiled
def _merge(sums: Floats, bins: int) -> None:
    """Sort the sums, and put first the means of `bins` equal parts."""
    size = len(sums) // bins
    for last in range(1, len(sums)):
        for place in range(last, 0, -1):
            pair = sums[place - 1], sums[place]
            sums[place - 1] = min(pair)
            sums[place] = max(pair)
    for number in range(bins):
        sums[number] = sums[number * size : (number + 1) * size].sum() / size
