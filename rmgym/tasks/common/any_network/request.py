"""The "request" observation: a row for each resource that the request uses.

A resource's *bid* is what its last unit would earn if it went to the best of the requests to come.
With D(g) the demand that pays it over g a unit, and x units left, that is the integral of
P(D(g) ≥ x) over g, which is taken over bands of g. It is found twice:

1. For every resource, with each fare split equally over its units, in bands of the mean of those.
2. For the request's, with each fare less those first bids of its other resources, in bands of the
   request's own fare.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from rmgym.core import Floats, Ints, Keys, Observations
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.common.any_network.facts import Facts
from rmgym.tasks.common.state import PlainTuple

#: Where each band starts. The last has no end.
_EDGES = np.array([0.0, 0.25, 0.5, 0.75, 1.0, 1.4, 2.0, 3.0])
_BANDS = len(_EDGES)
_PER_WIDTH = 1 / np.diff(_EDGES)
# The edges are multiples of 1 / 20, so a fare's band can be looked up.
_GRID = 20
_BAND_AT = (np.searchsorted(np.round(_GRID * _EDGES), np.arange(61), "right") - 1).astype(np.uint64)

COLUMNS = (
    *("used", "fits", "time_left", "units", "left", "demand", "bid", "other_bids", "split_bid"),
    *("top_fares", "connecting", "blocked", "connected_slack", "connected_bids"),
    *(f"slack_{band}" for band in range(_BANDS - 1)),
)
_OTHER_BIDS, _FIRST_SLACK = map(COLUMNS.index, ("other_bids", "slack_0"))

_TINY = 1e-12
# Against a free request, every other fare is far above the last edge.
_FREE = 1e-6
_ONE = np.uint64(1)
_NONE = -1


class Routes(NamedTuple):
    """An entry for each use of a resource by a route, in order of route."""

    first_entry: Keys
    resource: Keys
    units: Floats
    #: Those of each route in all.
    size: Floats

    @classmethod
    def of(cls, usage: Floats) -> Self:
        routes, resources = np.nonzero(usage.T)
        first_entry = np.searchsorted(routes, np.arange(usage.shape[1] + 1))
        places = first_entry.astype(np.uint64), resources.astype(np.uint64)
        return cls(*places, usage[resources, routes], usage.sum(axis=0))


class _Work(NamedTuple):
    """Room for one episode. Most have a row a resource, and a spare one for the second bid."""

    #: For each band: the units that are asked for at a fare in it, and their money.
    tally: Floats
    #: The units that are asked for in all, and the sum of their squares.
    totals: Floats
    #: For each band: its demand, one over the deviation of that, and the slack in deviations.
    bands: Floats
    bids: Floats
    #: A list for each resource: its last use, and for each use its kind, entry and the use before.
    last_use: Ints
    uses: Ints


def room_for(resources: int, uses: int) -> PlainTuple:
    rows = resources + 1
    shapes = [(rows, _BANDS, 2), (rows, 2), (rows, 3, _BANDS), (rows,)]
    return (
        *(np.zeros(shape) for shape in shapes),
        np.zeros(rows, np.int64),
        np.zeros((uses, 3), np.int64),
    )


@compiled
def write_rows(
    packed: PlainTuple, network: PlainTuple, room: PlainTuple, out: Observations
) -> None:
    """`out` is [episode, row, column], and starts as zeros."""
    facts = Facts(*no_refcount(packed))
    routes = Routes(*no_refcount(network))
    work = _Work(*no_refcount(room))
    out = no_refcount(out)
    resources = facts.remaining.shape[1]
    tallied = _NONE
    mean_fare = 0.0
    for env_index, route in enumerate(facts.route):
        if route < 0:
            continue
        if tallied == _NONE or not _expect_the_same(facts, env_index, tallied):
            mean_fare = _tally_split_fares(facts, env_index, routes, work)
            tallied = env_index
        for resource in range(resources):
            work.bids[resource] = mean_fare * _bid(
                work, resource, facts.remaining[env_index, resource]
            )
        first = routes.first_entry[route]
        all_bids = 0.0
        rows = np.int64(routes.first_entry[route + 1] - first)
        # If nothing pays, all amounts of money are 0, and any divisor will do.
        fare = facts.fare[env_index] / facts.units[env_index] or _FREE * mean_fare or 1.0
        for row in range(rows):
            resource = routes.resource[first + np.uint64(row)]
            units = routes.units[first + np.uint64(row)]
            all_bids += _write_row(
                facts, env_index, routes, work, resource, units, fare, out[env_index, row]
            )
        for row in range(rows):
            out[env_index, row, _OTHER_BIDS] = squashed(
                max(all_bids - out[env_index, row, _OTHER_BIDS], 0.0)
            )


@inlined
def _expect_the_same(facts: Facts, env_index: int, other: int) -> bool:
    """In periods, the episodes of a batch often do."""
    differences = len(facts.fares) > 1 or facts.periods_left[env_index] != facts.periods_left[other]
    for kind in range(facts.to_come.shape[1]):
        differences |= facts.to_come[env_index, kind] != facts.to_come[other, kind]
    return not differences


@inlined
def _tally_split_fares(facts: Facts, env_index: int, routes: Routes, work: _Work) -> float:
    """Set every resource's bands and list of uses. Return the mean fare of a unit."""
    own = min(env_index, len(facts.fares) - 1)
    uses = 0
    money = 0.0
    units = 0.0
    for kind, count in enumerate(facts.to_come[env_index]):
        size = routes.size[np.uint64(facts.routes[own, kind])]
        money = money + count * facts.fares[own, kind] * (size > 0)
        units = units + count * size
    mean_fare = money / units if money > 0 else 0.0
    work.tally.fill(0.0)
    work.totals.fill(0.0)
    work.last_use.fill(_NONE)
    for kind, count in enumerate(facts.to_come[env_index]):
        if count > 0:
            route = np.uint64(facts.routes[own, kind])
            fare = facts.fares[own, kind] / (mean_fare * routes.size[route] or 1.0)
            for entry in range(routes.first_entry[route], routes.first_entry[route + _ONE]):
                resource = routes.resource[entry]
                demand = count * routes.units[entry]
                use = np.uint64(uses)
                _add(work.tally, resource, demand, fare)
                work.totals[resource, 0] += demand
                work.totals[resource, 1] += demand * routes.units[entry]
                work.uses[use, 0] = kind
                work.uses[use, 1] = entry
                work.uses[use, 2] = work.last_use[resource]
                work.last_use[resource] = uses
                uses = uses + 1
    for resource in range(facts.remaining.shape[1]):
        _set_bands(facts, env_index, work, resource, resource)
    return mean_fare


@inlined
def _write_row(
    facts: Facts,
    env_index: int,
    routes: Routes,
    work: _Work,
    resource: np.uint64,
    units: float,
    fare: float,
    row: Observations,
) -> float:
    """Return the bid for these units, as a share of the fare. `other_bids` gets that for now."""
    own = min(env_index, len(facts.fares) - 1)
    spare = np.uint64(len(work.bids) - 1)
    per_fare = 1 / fare
    use = work.last_use[resource]
    connecting = 0.0
    blocked = 0.0
    slacks = 0.0
    costs = 0.0
    work.tally[spare].fill(0.0)
    while use != _NONE:
        kind = np.uint64(work.uses[use, 0])
        entry = np.uint64(work.uses[use, 1])
        route = np.uint64(facts.routes[own, kind])
        use = work.uses[use, 2]
        cost = 0.0
        tightest = 1e9
        is_open = True
        connects = False
        for other in range(routes.first_entry[route], routes.first_entry[route + _ONE]):
            if other != entry:
                neighbour = routes.resource[other]
                connects = True
                cost += routes.units[other] * work.bids[neighbour]
                tightest = min(tightest, work.bands[neighbour, 2, 0])
                is_open &= routes.units[other] <= facts.remaining[env_index, neighbour]
        net_fare = max(facts.fares[own, kind] - cost, 0.0) * is_open * per_fare
        asked = facts.to_come[env_index, kind] * routes.units[entry]
        _add(work.tally, spare, asked, net_fare / routes.units[entry])
        if connects:
            connecting = connecting + asked
            blocked = blocked + asked * (not is_open)
            slacks += asked * squashed_slack(tightest)
            costs += asked * squashed(cost * per_fare)
    left = facts.remaining[env_index, resource]
    demand = work.totals[resource, 0]
    wanted = facts.units[env_index] * units
    _set_bands(facts, env_index, work, resource, spare)
    bid = units * _bid(work, spare, left - max(wanted - 1, 0.0) / 2)  # of the middle unit asked for

    row[0] = 1.0
    row[1] = facts.fits[env_index]
    row[2] = facts.time_left[env_index]
    split_bid = units * work.bids[resource] * per_fare
    top_fares = work.bands[spare, 0, -1] / (1 + left)
    for column, amount in enumerate(
        (wanted, left / 10, demand / 10, bid, 0.0, split_bid, top_fares)
    ):
        row[3 + column] = squashed(amount)
    for column, amount in enumerate((connecting, blocked, slacks, costs)):
        row[10 + column] = amount / (demand + _TINY)
    for band in range(_BANDS - 1):
        row[_FIRST_SLACK + band] = squashed_slack(work.bands[spare, 2, band])
    row[_OTHER_BIDS] = bid
    return float(row[_OTHER_BIDS])


@inlined
def _add(tally: Floats, row: np.uint64, demand: float, fare: float) -> None:
    band = _BAND_AT[np.uint64(min(fare * _GRID, len(_BAND_AT) - 1.0))]
    tally[row, band, 0] += demand
    tally[row, band, 1] += demand * fare


@inlined
def _set_bands(facts: Facts, env_index: int, work: _Work, resource: Any, row: Any) -> None:
    """Demand whose fare is inside a band counts in part. The last band has its money instead."""
    lumps = work.totals[resource, 1] / (work.totals[resource, 0] + _TINY)
    spread = facts.overdispersion[resource] - 1 / facts.periods_left[env_index]
    above = work.tally[row, -1, 0]
    money = work.tally[row, -1, 1]
    work.bands[row, 0, -1] = max(money - above * _EDGES[-1], 0.0)
    for band in range(_BANDS - 2, -1, -1):
        units = work.tally[row, band, 0]
        money = work.tally[row, band, 1]
        demand = above + (money - units * _EDGES[band]) * _PER_WIDTH[band]
        variance = max(demand * (lumps + spread * demand), 0.0) + 1e-3
        work.bands[row, 0, band] = demand
        work.bands[row, 1, band] = 1 / math.sqrt(variance)
        above += units


@inlined
def _bid(work: _Work, row: Any, left: float) -> float:
    """Also set the slacks. The last band sells out as often as the one before it."""
    bands = work.bands
    bid = 0.0
    sells_out = 0.0
    for band in range(_BANDS - 1):
        bands[row, 2, band] = (left - 0.5 - bands[row, 0, band]) * bands[row, 1, band]
        sells_out = normal_tail(bands[row, 2, band])
        bid += sells_out * (_EDGES[band + 1] - _EDGES[band])
    return float(bid + sells_out * bands[row, 0, -1] / (bands[row, 0, -2] + _TINY))


@inlined
def normal_tail(deviations: float) -> float:
    """To within 0.01, as a polynomial that is 0 from 2.65 deviations on."""
    x = min(max(0.5 - deviations * (1 / 5.3), 0.0), 1.0)
    return x * x * x * (10 + x * (6 * x - 15))


@inlined
def squashed(amount: float) -> float:
    return amount / (amount + 1)


@inlined
def squashed_slack(deviations: float) -> float:
    return deviations / (abs(deviations) + 2)
