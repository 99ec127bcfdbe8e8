"""The forward and backward passes of mean-field decomposition.

A *use* is a number of units of one resource, which some product takes. It has its own bid prices.
With those in rising order, an offer is placed once, and counts for all that it covers.
"""

from typing import NamedTuple

import numpy as np

from baselines.network.leg_prices import Arrivals, Legs, mix
from rmgym.core import Array, Floats, Ints
from rmgym.jit import compiled, inlined, no_refcount

#: The bins of this many other legs are combined in every way. With more, they are merged again.
MOST_COMBINED = 2

_ROUNDING = 1e-12
# Subnormal numbers are slow.
_NEGLIGIBLE = 1e-30
_ONE = np.uint64(1)


class Market(NamedTuple):
    """Room for one step and state: each use's bid prices, and what products offer it."""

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


def new_market(legs: Legs, tops: Ints, bins: int) -> Market:
    uses, use_of_entry = np.unique([legs.resource, legs.units], axis=1, return_inverse=True)
    size = uses.shape[1]
    most = int(tops.max()) + 1
    return Market(
        use_of_entry.astype(np.uint64),
        uses[0].copy(),
        uses[1].copy(),
        np.zeros(size, np.int64),
        np.zeros((size, most)),
        np.zeros((size, most), np.uint64),
        np.zeros((size, bins)),
        np.zeros(size),
        np.zeros((size, most + 1, 2)),
        np.zeros(bins**MOST_COMBINED),
        np.zeros((len(use_of_entry), bins**MOST_COMBINED), np.uint64),
    )


@compiled
def forward(
    legs: Legs,
    arrivals: Arrivals,
    tops: Ints,
    market: Market,
    start: Floats,
    later: Floats,
    masses: Floats,
) -> None:
    """Fill `masses` [step, state, cell] with each leg's seats, if it sells by `later`."""
    legs, arrivals, market, later, masses = no_refcount((legs, arrivals, market, later, masses))
    after = np.zeros(masses.shape[1:])
    onward = arrivals.transition.T.copy()
    masses[0] = 0.0
    market.covered[:] = 0
    for resource, top in enumerate(tops):
        for state, probability in enumerate(start):
            masses[0, state, legs.first_cell[resource] + top] = probability
    for step in range(len(masses) - 1):
        for state in range(len(after)):
            mass = masses[step, state]
            moved = after[state]
            _make_offers(
                legs, arrivals.probabilities[step, state], tops, later[step, state], mass, market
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
def backward(
    legs: Legs, arrivals: Arrivals, tops: Ints, market: Market, masses: Floats, later: Floats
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
                legs, arrivals.probabilities[step, state], tops, values, masses[step, state], market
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
def move_towards(values: Floats, fresh: Floats, share: float) -> None:
    old = values.ravel()
    new = fresh.ravel()
    for cell in range(len(old)):
        old[cell] = (1 - share) * old[cell] + share * new[cell]


@compiled
def _make_offers(
    legs: Legs, probabilities: Floats, tops: Ints, values: Floats, mass: Floats, market: Market
) -> None:
    for use, resource in enumerate(market.resource):
        first = legs.first_cell[resource]
        _set_bids(first, first + tops[resource], values, use, market)
        _set_bins(first, first + tops[resource], values, mass, use, market)
    for product, probability in enumerate(probabilities):
        if probability <= 0:
            continue
        first = legs.first_entry[product]
        end = legs.first_entry[product + 1]
        for entry in range(first, end):
            count, weight = _add_up_others(first, end, entry, market)
            use = market.use_of_entry[entry]
            weight = weight * probability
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
    """Where every product takes one unit they rise as seats go, and none has to move."""
    units = np.uint64(market.units[use])
    bids = market.bids[use]
    cells = market.cells[use]
    market.ranks[use] = ranks = max(last - first + 1 - market.units[use], 0)
    rounding = _ROUNDING * values[last]
    for rank in range(np.uint64(ranks)):
        cell = np.uint64(last) - np.uint64(rank)
        place = np.uint64(rank)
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
    """Cut the mass that has room, in order of seats, into equal parts. The rest makes no sale."""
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
            number = number + 1
            part = part - room
            room = share
            total = 0.0
        room = room - part
        total = total + part * bid
    bins[number] = total / share


@inlined
def _add_up_others(first: int, end: int, entry: int, market: Market) -> tuple[int, float]:
    """Fill `sums` for a product's other entries. Return how many it has, and each one's weight."""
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
        count = count * bins
        weight = weight * market.bin_weight[use]
    return count, weight


@compiled
def _merge(sums: Floats, bins: int) -> None:
    """Sort the sums, and put first the means of `bins` equal parts."""
    size = len(sums) // bins
    for last in range(1, len(sums)):
        for place in range(last, 0, -1):
            low = min(sums[place - 1], sums[place])
            high = max(sums[place - 1], sums[place])
            sums[place - 1] = low
            sums[place] = high
    for number in range(bins):
        sums[number] = sums[number * size : (number + 1) * size].sum() / size
