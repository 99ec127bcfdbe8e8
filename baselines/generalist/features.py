"""The inputs of the generalist's neural network: a row for each resource that a request uses.

A booking request pays a *fare* for units of some resources, which are called its *route*. A
resource's *bid* estimates what its last unit would earn if the future were known. With x units
left, and D(g) the demand to come that pays more than g per unit:

    bid = integral over g of P(D(g) >= x)

D(g) is taken to be normal, and the integral is a sum over *bands* (intervals) of g. A fare that
buys several resources is first split equally over its units. Then, twice, each resource is given
the *net fare*, which is the fare less the other resources' bids, and moves its own bid halfway to
the bid that those net fares imply.

A *slack* is (units left - mean demand) / standard deviation of demand. The weights that come with
rmgym were trained on exactly these features, so any change here calls for training them again.
"""

import math
from typing import NamedTuple

import numpy as np

from rmgym.core import TOLERANCE, Array, Floats, Ints
from rmgym.jit import inlined
from rmgym.tasks.common import Routes, normal_tail, squashed, squashed_slack

#: Where each band of fares starts, as a multiple of a reference fare. The last has no end.
_EDGES = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24]) / 8
_TOP = len(_EDGES) - 1
_WIDTHS = np.diff(_EDGES)
# A lookup table: a fare f, as a multiple of the reference fare, is in band _BAND_AT[int(8 * f)].
_BAND_AT = (np.searchsorted(8 * _EDGES, np.arange(25), "right") - 1).astype(np.uint64)
# The rounds on net fares that follow the equal split.
_ROUNDS = 2
# Route numbers are unsigned, and this keeps them so when 1 is added.
_ONE = np.uint64(1)

# The first 33 features are listed in `describe`. After them come two slacks for each band.
_SUMMARIES = 33
#: The number of features. Feature 0 is the resource's bid over the fare, which the network
#: corrects.
FEATURES = _SUMMARIES + 2 * _TOP


class Outlook(NamedTuple):
    """The demand to come, with an entry for each kind of request."""

    counts: Floats
    fares: Floats
    routes: Ints
    #: When each kind tends to arrive among all the demand to come, from -1/2 (first) to 1/2 (last).
    lateness: Floats
    #: For each resource, c in the variance m (1 + c m) of demand with mean m.
    dispersion: Floats
    time_left: float


class Workings(NamedTuple):
    """Scratch arrays for what is worked out at one request. Each has a row a resource."""

    #: [resource, band, 2]: the units demanded at fares in the band, and the sum of their fares.
    tally: Floats
    #: Like `tally`, with the other resources' bids one standard deviation higher for half of the
    #: demand, and one lower for the other half.
    risky_tally: Floats
    #: The slack against the demand above each band.
    slacks: Floats
    #: The units that are asked for in all.
    demand: Floats
    #: sum(units²) / sum(units) over the requests to come. It is 1 if each takes one unit, and
    #: larger requests raise it, along with the variance of demand.
    lumps: Floats
    #: The bids from the equal split, and then the last ones, with their standard deviations.
    split_bids: Floats
    bids: Floats
    deviations: Floats
    #: The slack against all demand.
    spare: Floats
    #: Totals over the kinds of request: see `_tally_asked`.
    sums: Floats
    #: Its first entry is the reference fare of the bands in `set_bids`.
    mean_fare: Floats

    @classmethod
    def of(cls, resources: int) -> "Workings":
        # The shape of one resource's row in each field, in order. () is a single number.
        shapes = [(_TOP + 1, 2), (_TOP + 1, 2), (_TOP,), *[()] * 6, (16,), ()]
        return cls._make(np.zeros((resources, *shape)) for shape in shapes)


@inlined
def set_bids(routes: Routes, outlook: Outlook, left: Floats, work: Workings) -> None:
    """Work out each resource's bid, with `left` units, and leave it in `work`."""
    counts = outlook.counts
    fares = outlook.fares
    kinds = range(len(counts))
    money = units = 0.0
    for kind in kinds:
        size = routes.size[np.uint64(outlook.routes[kind])]
        money += counts[kind] * fares[kind] * (size > 0)
        units += counts[kind] * size
    work.mean_fare[0] = mean_fare = money / units if money > 0 else 1.0
    work.demand.fill(0.0)
    work.lumps.fill(0.0)
    # Turn 0 splits each fare equally. Later turns use net fares.
    for turn in range(1 + _ROUNDS):
        work.tally.fill(0.0)
        for kind in kinds:
            if not counts[kind] > 0:
                continue
            route = np.uint64(outlook.routes[kind])
            cost, _, is_open = _at_bids(routes, route, left, work)
            for entry in range(routes.first_entry[route], routes.first_entry[route + _ONE]):
                resource = routes.resource[entry]
                units = routes.units[entry]
                if turn:
                    fare = max((fares[kind] - cost) / units + work.bids[resource], 0.0) * is_open
                else:
                    fare = fares[kind] / routes.size[route]
                    work.demand[resource] += counts[kind] * units
                    work.lumps[resource] += counts[kind] * units * units
                _add(work.tally, resource, counts[kind] * units, fare * (1 / mean_fare))
        for each, units_left in enumerate(left):
            if not turn:
                work.lumps[each] /= work.demand[each] + TOLERANCE
            bid, deviation = bid_of(work.tally, each, units_left, outlook, work)
            if turn:
                work.bids[each] = (work.bids[each] + mean_fare * bid) / 2
                work.deviations[each] = (work.deviations[each] + mean_fare * deviation) / 2
            else:
                work.split_bids[each] = work.bids[each] = mean_fare * bid
                work.deviations[each] = mean_fare * deviation
                work.spare[each] = squashed_slack(work.slacks[each, 0])


@inlined
def describe(
    routes: Routes,
    outlook: Outlook,
    left: Floats,
    needs: Floats,
    fare: float,
    work: Workings,
    out: Array,
) -> int:
    """Fill a row of `out` with the features of each resource that a request `needs`.

    Call `set_bids` first. It returns the number of rows.
    """
    cost = variance = 0.0
    rows = 0
    for each, units in enumerate(needs):
        cost += units * work.bids[each]
        variance += (units * work.deviations[each]) ** 2
        rows += units > 0
    _tally_asked(routes, outlook, left, needs, fare, cost, work)
    row = 0
    all_bids = 0.0
    for each, units in enumerate(needs):
        if not units > 0:
            continue
        # A request for several units is priced at the middle one of the units that it would take.
        middle = left[each] - (units - 1) / 2
        own = units * work.bids[each] / fare
        # Each call of `bid_of` overwrites `work.slacks`, so the slacks are copied out after each.
        risky_bid, risky_deviation = bid_of(work.risky_tally, each, middle, outlook, work)
        for band in range(_TOP):
            out[row, _SUMMARIES + band] = squashed_slack(work.slacks[each, band])
        bid, deviation = bid_of(work.tally, each, middle, outlook, work)
        for band in range(_TOP):
            out[row, _SUMMARIES + _TOP + band] = squashed_slack(work.slacks[each, band])
        demand = work.demand[each]
        sums = work.sums[each]
        top_fares = max(work.tally[each, _TOP, 1] - _EDGES[_TOP] * work.tally[each, _TOP, 0], 0.0)
        others = math.sqrt(max(variance - (units * work.deviations[each]) ** 2, 0.0)) / fare
        # Columns 0 to 7, clipped where needed. Column 1 is filled in after this loop.
        unsquashed = (
            min((bid + own) / 2, 5.0),
            0.0,  # the others' bids
            outlook.time_left,
            max(1 - cost / fare + own, 0.0),
            min(max(risky_bid - bid, -1.0), 1.0),
            min(max(outlook.dispersion[each] * demand, -1.0), 3.0),
            min(work.lumps[each], 3.0),
            1 / max(left[each], 1.0),
        )
        # Columns 8 to 19, which `squashed` maps into [0, 1).
        sizes = units, rows - 1.0, left[each] / 10, demand / 10, top_fares / (1 + left[each])
        bids = bid, deviation, risky_bid, risky_deviation, own, units * work.split_bids[each] / fare
        for column, feature in enumerate(unsquashed):
            out[row, column] = feature
        for column, amount in enumerate((*sizes, *bids, others)):
            out[row, 8 + column] = squashed(amount)
        # Columns 20 to 32 are weighted means of the totals from `_tally_asked`. The 0.1 shrinks a
        # mean toward 0 where there is little demand behind it.
        for column in range(6):
            out[row, 20 + column] = sums[column] / (demand + TOLERANCE)
        for column in range(4):
            out[row, 26 + column] = sums[6 + column] / (sums[11] + 0.1)
        for column in range(3):
            out[row, 30 + column] = sums[13 + column] / (sums[10 + column] + 0.1)
        all_bids += out[row, 0]
        row += 1
    for row in range(rows):
        out[row, 1] = squashed(max(all_bids - out[row, 0], 0.0))
    return rows


@inlined
def _tally_asked(
    routes: Routes,
    outlook: Outlook,
    left: Floats,
    needs: Floats,
    fare: float,
    own_cost: float,
    work: Workings,
) -> None:
    """Tally the net fares of the resources that a request needs, as multiples of its fare.

    This also fills `work.sums`, whose columns are totals over the demand for a resource:

        0 to 5: demand * each of `neighbours`, which describe the other resources that it uses
        6 to 9: the first four of those again, for demand that pays more than the request
        10 to 12: demand * each weight in `by_fare`
        13 to 15: columns 10 to 12, times lateness
    """
    work.tally.fill(0.0)
    work.risky_tally.fill(0.0)
    work.sums.fill(0.0)
    for kind, count in enumerate(outlook.counts):
        route = np.uint64(outlook.routes[kind])
        entries = range(routes.first_entry[route], routes.first_entry[route + _ONE])
        for entry in entries:
            resource = routes.resource[entry]
            units = routes.units[entry]
            if not (needs[resource] > 0 and count > 0):
                continue
            cost, variance, is_open = _at_bids(routes, route, left, work)
            cost = max(cost - units * work.bids[resource], 0.0) / fare
            risk = math.sqrt(max(variance - (units * work.deviations[resource]) ** 2, 0.0)) / fare
            gross = outlook.fares[kind] / fare
            demand = count * units
            share = is_open * needs[resource] / units
            net = max(gross - cost, 0.0) * share
            _add(work.tally, resource, demand, net)
            for other_cost in (max(cost - risk, 0.0), cost + risk):
                _add(work.risky_tally, resource, demand / 2, max(gross - other_cost, 0.0) * share)

            connects = 0.0
            shared = 0.0
            tightest = 1.0
            for other in entries:
                if other != entry:
                    connects = 1.0
                    shared += needs[routes.resource[other]] > 0
                    tightest = min(tightest, work.spare[routes.resource[other]])
            own = max(fare - own_cost + needs[resource] * work.bids[resource], 0.0) / fare
            above = min(max(2 * (net - own), 0.0), 1.0)
            # Soft weights for demand whose net fare is up to, above, and far above `own`, which is
            # the request's net fare.
            by_fare = (
                min(net / (own + 1e-3), 1.0) * (1 - above),
                above,
                min(max(net - own - 0.5, 0.0) / 2, 1.0),
            )
            # Of this route's other resources: whether there are any, how many the request also
            # needs, the uncertainty of their bids, and their least slack. Then whether the route is
            # sold out, and the sum of those bids.
            neighbours = (
                connects,
                shared,
                squashed(risk),
                connects * tightest,
                1.0 - is_open,
                squashed(cost),
            )
            for column, feature in enumerate(neighbours):
                work.sums[resource, column] += demand * feature
            for column in range(4):
                work.sums[resource, 6 + column] += demand * above * neighbours[column]
            for column, weight in enumerate(by_fare):
                work.sums[resource, 10 + column] += demand * weight
                work.sums[resource, 13 + column] += demand * weight * outlook.lateness[kind]


@inlined
def _at_bids(
    routes: Routes, route: np.uint64, left: Floats, work: Workings
) -> tuple[float, float, bool]:
    """Return the sum of a route's bids, its variance, and whether the route has room."""
    cost = 0.0
    variance = 0.0
    is_open = True
    for entry in range(routes.first_entry[route], routes.first_entry[route + _ONE]):
        resource = routes.resource[entry]
        units = routes.units[entry]
        cost += units * work.bids[resource]
        variance += (units * work.deviations[resource]) ** 2
        is_open &= units <= left[resource]
    return cost, variance, is_open


@inlined
def _add(tally: Floats, resource: np.uint64, demand: float, fare: float) -> None:
    """Add some demand, and its money, to the band of its fare."""
    band = _BAND_AT[np.uint64(min(8 * fare, len(_BAND_AT) - 1.0))]
    tally[resource, band, 0] += demand
    tally[resource, band, 1] += demand * fare


@inlined
def bid_of(
    tally: Floats, resource: int, left: float, outlook: Outlook, work: Workings
) -> tuple[float, float]:
    """Return the mean and standard deviation of what a resource's last unit would earn.

    Both are multiples of the tally's reference fare. The resource's `work.slacks` are also set.
    """
    above = tally[resource, _TOP, 0]
    lumps = work.lumps[resource]
    dispersion = outlook.dispersion[resource]
    beyond = max(tally[resource, _TOP, 1] - above * _EDGES[_TOP], 0.0)
    mean = 0.0
    square = 0.0
    for band in range(_TOP - 1, -1, -1):
        units = tally[resource, band, 0]
        money = tally[resource, band, 1]
        # D(g) averaged over this band: all the demand of higher bands, and part of its own.
        demand = above + (money - units * _EDGES[band]) * (1 / _WIDTHS[band])
        above += units
        variance = max(demand * (lumps + dispersion * demand), 0.0) + 1e-3
        # The 0.5 is a continuity correction, since demand comes in whole units.
        work.slacks[resource, band] = slack = (left - 0.5 - demand) / math.sqrt(variance)
        # The top band has no end. It is treated as extra width of the band below it.
        width = _WIDTHS[band] + (beyond / (demand + TOLERANCE) if band == _TOP - 1 else 0.0)
        earned = normal_tail(slack) * width
        mean += earned
        square += earned * (2 * _EDGES[band] + width)
    return mean, math.sqrt(max(square - mean * mean, 0.0))
