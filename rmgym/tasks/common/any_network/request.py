"""The "request" observation: a row for each resource that the request uses.

Money is counted in the request's own fare. A resource's *bid* is what its last unit would earn if
it went to the best of the requests to come. With D(g) the demand that pays it over g a unit, and x
units left, that is the integral of P(D(g) ≥ x) over g, which is taken over bands of g.
"""

import math

import numpy as np

from rmgym.core.arrays import Floats, Ints, Observations
from rmgym.jit import borrowed, compiled, inlined
from rmgym.tasks.common.any_network.facts import Facts
from rmgym.tasks.common.state import Packed

#: Where each band starts. The last has no end.
_EDGES = np.array([0.0, 0.15, 0.3, 0.5, 0.75, 1.1, 1.7, 3.0])
_WIDTHS = np.append(np.diff(_EDGES), np.inf)
_BANDS = len(_EDGES)

COLUMNS = (
    *("used", "fits", "time_left", "units", "left", "demand", "bid", "other_bids", "split_bid"),
    *("top_fares", "connecting", "blocked", "connected_slack", "connected_bids"),
    *(f"slack_{band}" for band in range(_BANDS - 1)),
)
_FIRST_SLACK = COLUMNS.index("slack_0")

# What is added up over each resource's demand to come.
_UNITS, _SQUARES, _CONNECTING, _BLOCKED, _SLACKS, _BIDS = range(6)
_TINY = 1e-12


def sparse_routes(usage: Floats) -> tuple[Ints, Ints, Floats]:
    """Return each route's first entry, and each entry's resource and units."""
    routes, resources = np.nonzero(usage.T)
    first_entry = np.searchsorted(routes, np.arange(usage.shape[1] + 1))
    return first_entry, resources.copy(), usage[resources, routes]


@compiled
def write_rows(packed: Packed, network: Packed, out: Observations) -> None:
    """`out` is [episode, row, column], and starts as zeros."""
    facts, (first_entry, resource_of, units_of) = Facts(*borrowed(packed)), borrowed(network)
    out, resources = borrowed(out), facts.remaining.shape[1]
    bands, sums = np.empty((resources, _BANDS)), np.empty((resources, _BIDS + 1))
    split_bids, slacks = np.empty(resources), np.empty((resources, _BANDS))
    is_asked = np.zeros(resources, np.bool_)
    for slot, route in enumerate(facts.route):
        if route < 0:
            continue
        size, left, periods = facts.units[slot], facts.remaining[slot], facts.periods_left[slot]
        to_come, own = facts.to_come[slot], min(slot, len(facts.fares) - 1)
        # Against a free request, every other fare is far above the last edge.
        per_fare = size / facts.fare[slot] if facts.fare[slot] > 0 else 1 / _TINY
        fares, routes = facts.fares[own], facts.routes[own]

        # First, every fare is split equally over the units that it takes.
        bands[:], sums[:] = 0.0, 0.0
        for kind, count in enumerate(to_come):
            first, end = _entries(first_entry, routes[kind], count)
            taken = 0.0
            for entry in range(first, end):
                taken += units_of[entry]
            for entry in range(first, end):
                resource, units = np.uint64(resource_of[entry]), units_of[entry]
                _add_to_bands(bands, resource, count * units, fares[kind] * per_fare / taken)
                sums[resource, _UNITS] += count * units
                sums[resource, _SQUARES] += count * units * units
        for each in range(resources):
            spread = facts.overdispersion[each] - 1 / periods
            split_bids[each] = _bid(bands[each], sums[each], left[each], spread, slacks[each])

        # Then a resource of the request gets each fare less the bids of the others that it takes.
        asked = range(np.uint64(first_entry[route]), np.uint64(first_entry[route + 1]))
        for entry in asked:
            is_asked[resource_of[entry]], bands[resource_of[entry]] = True, 0.0
        for kind, count in enumerate(to_come):
            first, end = _entries(first_entry, routes[kind], count)
            for entry in range(first, end):
                resource, units = np.uint64(resource_of[entry]), units_of[entry]
                if not is_asked[resource]:
                    continue
                cost, tightest, is_open = 0.0, 1.0, True
                for other in range(first, end):
                    if other != entry:
                        neighbour = np.uint64(resource_of[other])
                        cost += units_of[other] * split_bids[neighbour]
                        tightest = min(tightest, slacks[neighbour, 0])
                        is_open &= units_of[other] <= left[neighbour]
                net_fare = (fares[kind] * per_fare - cost) / units
                _add_to_bands(bands, resource, count * units * is_open, net_fare)
                if end - first > 1:
                    sums[resource, _CONNECTING] += count * units
                    sums[resource, _BLOCKED] += count * units * (not is_open)
                    sums[resource, _SLACKS] += count * units * tightest
                    sums[resource, _BIDS] += count * units * _squashed(cost)

        bids = 0.0
        for number, entry in enumerate(asked):
            each, units, row = resource_of[entry], units_of[entry], out[slot, number]
            spread, demand = facts.overdispersion[each] - 1 / periods, sums[each, _UNITS]
            middle = left[each] - max(size * units - 1, 0.0) / 2  # of the units asked for
            bid = units * _bid(bands[each], sums[each], middle, spread, slacks[each])
            bids, is_asked[each] = bids + bid, False
            row[0], row[1], row[2] = 1.0, facts.fits[slot], facts.time_left[slot]
            row[3], row[4] = _squashed(size * units), _squashed(left[each] / 10)
            row[5], row[6], row[7] = _squashed(demand / 10), _squashed(bid), min(bid, 1e6)
            row[8] = _squashed(units * split_bids[each])
            row[9] = _squashed(bands[each, -1] / (1 + left[each]))
            for column in range(4):
                row[10 + column] = sums[each, _CONNECTING + column] / (demand + _TINY)
            for band in range(_BANDS - 1):
                row[_FIRST_SLACK + band] = slacks[each, band]
        for number in range(len(asked)):
            out[slot, number, 7] = _squashed(max(bids - out[slot, number, 7], 0.0))


@inlined
def _entries(first_entry: Ints, route: int, count: float) -> tuple[np.uint64, np.uint64]:
    """A route of which no request is expected has none."""
    return np.uint64(first_entry[route]), np.uint64(first_entry[route + (count > 0)])


@inlined
def _add_to_bands(bands: Floats, resource: np.uint64, demand: float, fare: float) -> None:
    """A band holds the money that demand would pay within it."""
    for band in range(_BANDS):
        bands[resource, band] += demand * min(max(fare - _EDGES[band], 0.0), _WIDTHS[band])


@inlined
def _bid(bands: Floats, sums: Floats, left: float, spread: float, slacks: Floats) -> float:
    """Also set each band's slack, from the deviations by which what is left exceeds its demand."""
    bid, lumps = 0.0, sums[_SQUARES] / (sums[_UNITS] + _TINY)
    demand = sells_out = 0.0
    for band in range(_BANDS - 1):
        demand = bands[band] / _WIDTHS[band]
        variance = max(demand * (lumps + spread * demand), 0.0) + 1e-3
        slack = (left - 0.5 - demand) / math.sqrt(variance)
        sells_out = _normal_tail(slack)
        bid, slacks[band] = bid + sells_out * _WIDTHS[band], slack / (abs(slack) + 2)
    return float(bid + sells_out * bands[-1] / (demand + _TINY))


@inlined
def _normal_tail(deviations: float) -> float:
    """To within 0.01, as a polynomial that is 0 from 2.65 deviations on."""
    x = min(max(0.5 - deviations / 5.3, 0.0), 1.0)
    return x * x * x * (10 + x * (6 * x - 15))


@inlined
def _squashed(amount: float) -> float:
    return amount / (amount + 1)
