"""The "request" observation: a row of features for each resource that the waiting request uses.

docs/reference/observations.md lists the columns. The main one, the resource's *bid*, estimates the
*bid price*, which is the revenue lost later by giving up one unit of the resource now. Let D(g) be
the demand still to come that pays more than g per unit, and let x be the units left. Then:

    bid = integral over g of P(D(g) ≥ x)

The code sums over intervals of g, called *bands*, and takes D as normal. It computes two bids:

The *split bid* is computed for every resource. Each fare is split equally over the units that the
request takes, and the bands' edges are multiples of the mean fare of a unit.

The *net bid* is computed for the waiting request's resources. Each fare is reduced by the split
bids of the other resources that it takes, and the edges are multiples of the waiting request's
fare.

A *route* is the set of resources that a request takes, with the units of each. A band's *slack* is
the number of standard deviations by which the units left exceed the band's demand.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints, Keys, Observations
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.lp import sparse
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
# A free request counts as this share of the mean fare, so other fares fall in the last band.
_FREE = 1e-6
_ONE = np.uint64(1)
_NONE = -1


class Facts(NamedTuple):
    """What the "request" and "graph" observations are computed from, with a row per env.

    `capacity`, `fares` and `routes` may have a single row, which then holds for all envs.
    """

    #: The share of the horizon that is left.
    time_left: Floats
    #: The waiting request's route, or -1 with no request.
    route: Array
    #: How many times the request takes its route, and what it pays in all.
    units: Floats
    fare: Floats
    fits: Bools
    #: These two have a column per resource.
    capacity: Floats
    remaining: Floats
    #: These three have a column per kind of later request: its expected count, fare and route.
    to_come: Floats
    fares: Floats
    routes: Array
    #: A resource's demand of mean m has variance m (1 + c m), where
    #: c = overdispersion[resource] - 1 / periods_left[env]. In continuous time the last term is 0.
    overdispersion: Floats
    periods_left: Floats
    #: Whether kind k is product k, which has route k and a fare of its own.
    are_products: bool


class Routes(NamedTuple):
    """The usage matrix in sparse form, with an *entry* for each resource of each route."""

    #: Route r has the entries from first_entry[r] up to, but not at, first_entry[r + 1].
    first_entry: Keys
    #: Each entry's resource, and the units of it that are taken.
    resource: Keys
    units: Floats
    #: The units that each route takes of all resources together.
    size: Floats

    @classmethod
    def of(cls, usage: Floats) -> Self:
        """Return the routes of a usage matrix, which is indexed [resource, route]."""
        return cls(*sparse(usage.T), usage.sum(axis=0))


class _Scratch(NamedTuple):
    """Working arrays for one env at a time.

    All but `uses` have a row per resource, and a spare last row in which a net bid is computed.
    """

    #: [row, band, 2]: the units that are asked for at a fare in the band, and what they pay.
    tally: Floats
    #: [row, 2]: the units that are asked for in all, and the sum of the requests' squared units.
    totals: Floats
    #: [row, 3, band]: the band's demand, one over its standard deviation, and its slack.
    bands: Floats
    split_bids: Floats
    #: A linked list, for each resource, of the kinds of later request that use it. `last_use` is
    #: its head, and a row of `uses` holds a kind, its entry in Routes, and the use before.
    last_use: Ints
    uses: Ints


@inlined
def write_rows(facts: Facts, routes: Routes, places: Ints, out: Observations) -> None:
    """Write each env's observation at its place in `out`, [place, row, column], which has zeros."""
    count = facts.remaining.shape[1] + 1
    arrays = (
        np.empty((count, _BANDS, 2)),
        np.empty((count, 2)),
        np.empty((count, 3, _BANDS)),
        np.empty(count),
        np.empty(count, np.int64),
        np.empty((facts.to_come.shape[1] * out.shape[1], 3), np.int64),
    )
    _write_rows(facts, routes, places, arrays, out)


@compiled
def _write_rows(
    facts: Facts, routes: Routes, places: Ints, arrays: PlainTuple, out: Observations
) -> None:
    """Do `write_rows`, which owns the working arrays, so that they need no counting here."""
    facts, routes, out = no_refcount((facts, routes, out))
    scratch = _Scratch(*no_refcount(arrays))
    tallied = _NONE  # the env whose demand to come is in `scratch`
    mean_fare = 0.0
    for env_index, route in enumerate(facts.route):
        place = places[env_index]
        if route < 0 or place < 0:
            continue
        if tallied == _NONE or not _expect_the_same(facts, env_index, tallied):
            mean_fare = _tally_split_fares(facts, env_index, routes, scratch)
            tallied = env_index
        for resource, left in enumerate(facts.remaining[env_index]):
            scratch.split_bids[resource] = mean_fare * _bid(scratch, resource, left)
        first = routes.first_entry[route]
        all_bids = 0.0
        rows = np.int64(routes.first_entry[route + 1] - first)
        # If nothing pays, all amounts of money are 0, and any divisor will do.
        fare = facts.fare[env_index] / facts.units[env_index] or _FREE * mean_fare or 1.0
        for row in range(rows):
            resource = routes.resource[first + np.uint64(row)]
            units = routes.units[first + np.uint64(row)]
            all_bids += _write_row(
                facts, env_index, routes, scratch, resource, units, fare, out[place, row]
            )
        for row in range(rows):
            out[place, row, _OTHER_BIDS] = squashed(
                max(all_bids - out[place, row, _OTHER_BIDS], 0.0)
            )


@inlined
def _expect_the_same(facts: Facts, env_index: int, other: int) -> bool:
    """Return whether two envs expect the same demand, so that one tally serves both."""
    differences = len(facts.fares) > 1 or facts.periods_left[env_index] != facts.periods_left[other]
    for kind in range(facts.to_come.shape[1]):
        differences |= facts.to_come[env_index, kind] != facts.to_come[other, kind]
    return not differences


@inlined
def _tally_split_fares(facts: Facts, env_index: int, routes: Routes, scratch: _Scratch) -> float:
    """Set every resource's bands and list of uses, for the split bids.

    Return the mean fare of a unit, over the requests to come.
    """
    fare_row = min(env_index, len(facts.fares) - 1)
    uses = 0
    money = 0.0
    units = 0.0
    for kind, count in enumerate(facts.to_come[env_index]):
        size = routes.size[np.uint64(facts.routes[fare_row, kind])]
        money += count * facts.fares[fare_row, kind] * (size > 0)
        units += count * size
    mean_fare = money / units if money > 0 else 0.0
    scratch.tally.fill(0.0)
    scratch.totals.fill(0.0)
    scratch.last_use.fill(_NONE)
    for kind, count in enumerate(facts.to_come[env_index]):
        if count > 0:
            route = np.uint64(facts.routes[fare_row, kind])
            fare = facts.fares[fare_row, kind] / (mean_fare * routes.size[route] or 1.0)
            for entry in range(routes.first_entry[route], routes.first_entry[route + _ONE]):
                resource = routes.resource[entry]
                demand = count * routes.units[entry]
                use = np.uint64(uses)
                _add(scratch.tally, resource, demand, fare)
                scratch.totals[resource, 0] += demand
                scratch.totals[resource, 1] += demand * routes.units[entry]
                scratch.uses[use, 0] = kind
                scratch.uses[use, 1] = entry
                scratch.uses[use, 2] = scratch.last_use[resource]
                scratch.last_use[resource] = uses
                uses += 1
    for resource in range(facts.remaining.shape[1]):
        _set_bands(facts, env_index, scratch, resource, resource)
    return mean_fare


@inlined
def _write_row(
    facts: Facts,
    env_index: int,
    routes: Routes,
    scratch: _Scratch,
    resource: np.uint64,
    units: float,
    fare: float,
    row: Observations,
) -> float:
    """Fill one resource's row, and return the net bid for `units` of it, as a share of the fare.

    The column `other_bids` gets that bid too, until `write_rows` knows the sum over all rows.

    The loop goes over the kinds of later request that use this resource. A kind is *connecting* if
    it uses other resources too, and *blocked* if one of those has too few units left.
    """
    fare_row = min(env_index, len(facts.fares) - 1)
    # The index of the scratch arrays' extra last row.
    spare = np.uint64(len(scratch.split_bids) - 1)
    per_fare = 1 / fare
    use = scratch.last_use[resource]
    connecting = 0.0
    blocked = 0.0
    slacks = 0.0
    costs = 0.0
    scratch.tally[spare].fill(0.0)
    while use != _NONE:
        kind = np.uint64(scratch.uses[use, 0])
        entry = np.uint64(scratch.uses[use, 1])
        route = np.uint64(facts.routes[fare_row, kind])
        use = scratch.uses[use, 2]
        cost = 0.0
        tightest = 1e9
        is_open = True
        connects = False
        for other in range(routes.first_entry[route], routes.first_entry[route + _ONE]):
            if other != entry:
                neighbour = routes.resource[other]
                connects = True
                cost += routes.units[other] * scratch.split_bids[neighbour]
                # bands[neighbour, 2, 0] is the neighbour's slack in its lowest band.
                tightest = min(tightest, scratch.bands[neighbour, 2, 0])
                is_open &= routes.units[other] <= facts.remaining[env_index, neighbour]
        net_fare = max(facts.fares[fare_row, kind] - cost, 0.0) * is_open * per_fare
        asked = facts.to_come[env_index, kind] * routes.units[entry]
        _add(scratch.tally, spare, asked, net_fare / routes.units[entry])
        if connects:
            connecting += asked
            blocked += asked * (not is_open)
            slacks += asked * squashed_slack(tightest)
            costs += asked * squashed(cost * per_fare)
    left = facts.remaining[env_index, resource]
    demand = scratch.totals[resource, 0]
    wanted = facts.units[env_index] * units
    _set_bands(facts, env_index, scratch, resource, spare)
    # A request for several units is priced at its middle unit.
    bid = units * _bid(scratch, spare, left - max(wanted - 1, 0.0) / 2)

    # The indices follow COLUMNS: 0 is `used`, 3 is `units` and 10 is `connecting`.
    row[0] = 1.0
    row[1] = facts.fits[env_index]
    row[2] = facts.time_left[env_index]
    split_bid = units * scratch.split_bids[resource] * per_fare
    top_fares = scratch.bands[spare, 0, -1] / (1 + left)
    for column, amount in enumerate(
        (wanted, left / 10, demand / 10, bid, 0.0, split_bid, top_fares)
    ):
        row[3 + column] = squashed(amount)
    for column, amount in enumerate((connecting, blocked, slacks, costs)):
        row[10 + column] = amount / (demand + _TINY)
    for band in range(_BANDS - 1):
        row[_FIRST_SLACK + band] = squashed_slack(scratch.bands[spare, 2, band])
    row[_OTHER_BIDS] = bid
    return float(row[_OTHER_BIDS])


@inlined
def _add(tally: Floats, row: np.uint64, demand: float, fare: float) -> None:
    """Add demand to the band in which its fare lies."""
    band = _BAND_AT[np.uint64(min(fare * _GRID, len(_BAND_AT) - 1.0))]
    tally[row, band, 0] += demand
    tally[row, band, 1] += demand * fare


@inlined
def _set_bands(facts: Facts, env_index: int, scratch: _Scratch, resource: Any, row: Any) -> None:
    """Set each band's demand and standard deviation in `row`, from that row's tally.

    A band's demand is the mean of D(g) over the band, so a fare inside it counts in part. The last
    band has no end, and holds what demand pays beyond its start.
    """
    units_per_request = scratch.totals[resource, 1] / (scratch.totals[resource, 0] + _TINY)
    dispersion = facts.overdispersion[resource] - 1 / facts.periods_left[env_index]
    above = scratch.tally[row, -1, 0]
    money = scratch.tally[row, -1, 1]
    scratch.bands[row, 0, -1] = max(money - above * _EDGES[-1], 0.0)
    for band in range(_BANDS - 2, -1, -1):
        units = scratch.tally[row, band, 0]
        money = scratch.tally[row, band, 1]
        demand = above + (money - units * _EDGES[band]) * _PER_WIDTH[band]
        variance = max(demand * (units_per_request + dispersion * demand), 0.0) + 1e-3
        scratch.bands[row, 0, band] = demand
        scratch.bands[row, 1, band] = 1 / math.sqrt(variance)
        above += units


@inlined
def _bid(scratch: _Scratch, row: Any, left: float) -> float:
    """Return the bid with `left` units left, and set each band's slack.

    The last band is taken to sell out as often as the one before it.
    """
    bands = scratch.bands
    bid = 0.0
    sells_out = 0.0
    for band in range(_BANDS - 1):
        # slack = (left - demand) / standard deviation, with 0.5 as the continuity correction.
        bands[row, 2, band] = (left - 0.5 - bands[row, 0, band]) * bands[row, 1, band]
        sells_out = normal_tail(bands[row, 2, band])
        bid += sells_out * (_EDGES[band + 1] - _EDGES[band])
    return float(bid + sells_out * bands[row, 0, -1] / (bands[row, 0, -2] + _TINY))


@inlined
def normal_tail(z: float) -> float:
    """Return P(Z > z) for a standard normal Z, to within 0.01. It is 0 from z = 2.65 on."""
    # Map z from [2.65, -2.65] to [0, 1], and apply the S-shaped polynomial 6x^5 - 15x^4 + 10x^3.
    x = min(max(0.5 - z * (1 / 5.3), 0.0), 1.0)
    return x * x * x * (10 + x * (6 * x - 15))


@inlined
def squashed(amount: float) -> float:
    """Map an amount of 0 or more into [0, 1)."""
    return amount / (amount + 1)


@inlined
def squashed_slack(slack: float) -> float:
    """Map a slack, in standard deviations, into (-1, 1)."""
    return slack / (abs(slack) + 2)
