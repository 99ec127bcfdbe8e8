"""Finding the set of products to offer that earns most in one period.

A sale of product j gains its *margin*: its price less the opportunity cost of what it uses.
Customers come in *segments* (types), each of which chooses by a multinomial logit model:

    P(buys j | set S is offered) = weight[j] / (no_purchase + sum(weight[k] for k in S))

Products that share no segment do not affect each other, so they are split into *groups*, and each
group is solved separately. For a small group, every set is tried. A large group is searched by
branch and bound. The best set for a single segment is its few products of highest margin (Talluri
and van Ryzin, 2004). Letting each segment have its own set therefore gives an upper bound on the
gain, and the search branches on a product about which those sets disagree.
"""

from typing import NamedTuple

import numpy as np
import scipy

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.jit import compiled, inlined
from rmgym.tasks.assortment import ChoiceDemand

# The most products in a small group.
_MOST_LISTED = 8
# The most branch-and-bound nodes that a policy may visit for one group in one period.
_NODES_IN_PLAY = 200
# A product's status at a node of the search: fixed as closed, fixed as open, or undecided.
_OUT, _IN, _FREE = 0, 1, 2


class Segments(NamedTuple):
    """A group's segments, as compiled code takes them. An *entry* is a logit weight above 0."""

    arrivals: Floats
    no_purchase: Floats
    first_entry: Ints  # of each product, and then the number of entries
    segment: Ints  # of each entry
    weights: Floats  # of each entry


class Group:
    """Some products that share segments with each other, and with no others."""

    #: For a small group, every offer set, a row each.
    sets: Bools | None = None

    def __init__(self, demand: ChoiceDemand, arrivals: Floats, products: Ints) -> None:
        self._demand = demand
        self._arrivals = arrivals
        self.products = products
        weights = demand.weights[:, products]
        # The segments that can arrive and that consider some product of this group.
        own = (arrivals > 0) & weights.any(axis=1)
        weights = weights[own]
        columns, rows = np.nonzero(weights.T)
        numbers = np.arange(len(products) + 1)
        entries = columns.searchsorted(numbers), rows.copy(), weights[rows, columns]
        self.segments = Segments(arrivals[own], demand.no_purchase[own], *entries)
        #: The most nodes that a choice in play visits. One segment alone needs no branching.
        self.nodes = 1
        if len(products) <= _MOST_LISTED:
            # Set number n holds product k if bit k of n is 1.
            self.sets = (np.arange(2 ** len(products))[:, None] >> numbers[:-1]) % 2 == 1
            self.table = self.sales(self.sets).T.copy()
            self.work_per_node = self.sets.size
        else:
            self.work_per_node = len(rows) + 2 * len(products)
            if len(weights) > 1:
                self.nodes = _NODES_IN_PLAY

    def offers(self, sets: Bools) -> Bools:
        """Return sets of the group's products as rows over all products."""
        offers = np.zeros((len(sets), self._demand.weights.shape[1]), bool)
        offers[:, self.products] = sets
        return offers

    def sales(self, sets: Bools) -> Floats:
        """Return the probability of selling each of the group's products, a row a set."""
        return self._demand.sale_probabilities(self.offers(sets), self._arrivals)[:, self.products]


class OfferChooser:
    """Finds the offer sets of highest expected gain.

    `arrivals` has each segment's probability of arriving in a period. The default is the mean under
    `demand`.
    """

    def __init__(self, demand: ChoiceDemand, arrivals: Floats | None = None) -> None:
        arrivals = demand.mean_arrivals if arrivals is None else arrivals
        considers = demand.weights[arrivals > 0] > 0
        # [product, product]: nonzero if some segment considers both products.
        links = scipy.sparse.csr_array(considers.T.astype(float) @ considers)
        _, labels = scipy.sparse.csgraph.connected_components(links, directed=False)
        self.groups = [
            Group(demand, arrivals, np.flatnonzero(labels == label))
            for label in np.unique(labels[considers.any(axis=0)])
        ]
        #: Whether all groups are small.
        self.lists_all = all(group.sets is not None for group in self.groups)
        #: Whether `best` always finds the best set.
        self.is_exact = all(group.nodes == 1 for group in self.groups)
        #: About the most arithmetic that one choice takes.
        self.work = sum(group.nodes * group.work_per_node for group in self.groups)

    def best(self, margins: Floats) -> tuple[Bools, Floats]:
        """Return each row's best set and its expected gain, for `margins` by [row, product].

        A product with a negative margin is never offered.
        """
        offers = np.zeros(margins.shape, bool)
        gains = np.zeros(len(margins))
        for group in self.groups:
            if group.sets is None:
                _search_rows(margins, group.products, group.segments, offers, gains)
            else:
                _try_all(margins, group.products, group.table, offers, gains)
        return offers, gains


@compiled
def _try_all(margins: Floats, products: Ints, table: Floats, offers: Bools, gains: Floats) -> None:
    """Add a small group's best set to each row of `offers`, and its gain to `gains`.

    `table` has the sales by [product, set]. The bits of a set's number say which products it has.
    """
    by_set = np.empty(table.shape[1])
    for row in range(len(margins)):
        by_set[:] = 0.0
        # A bit mask of the products with negative margins, which no set may hold.
        barred = 0
        for bit, product in enumerate(products):
            margin = margins[row, product]
            barred |= (margin < 0) << bit
            # The range is empty unless the margin is positive.
            for number in range(len(by_set) * (margin > 0)):
                by_set[number] += table[bit, number] * margin
        best = 0
        most = 0.0
        for number in range(len(by_set)):
            is_better = (by_set[number] > most) & (number & barred == 0)
            best, most = (number, by_set[number]) if is_better else (best, most)
        gains[row] += most
        for bit, product in enumerate(products):
            offers[row, product] = (best >> bit) & 1


@compiled
def _search_rows(
    margins: Floats, products: Ints, segments: Segments, offers: Bools, gains: Floats
) -> None:
    """Add a large group's best set to each row of `offers`, and its gain to `gains`."""
    for row in range(len(margins)):
        chosen, gain, _ = search(margins[row][products], segments, 0.0, _NODES_IN_PLAY)
        gains[row] += gain
        for place, product in enumerate(products):
            offers[row, product] = chosen[place]


@compiled
def search(
    margins: Floats, segments: Segments, floor: float, nodes: int
) -> tuple[Bools, float, int]:
    """Return the best set that gains over `floor`, its gain, and the unspent budget of `nodes`.

    If the budget returned is 0, the search was cut short, and a better set may exist. If no set was
    found that gains over `floor`, the empty set is returned.
    """
    # The products with positive margins, from the highest margin down.
    falling = np.argsort(-margins, kind="mergesort")[: (margins > 0).sum()]
    status = np.full(len(margins), _FREE, np.int8)
    best = np.zeros(len(margins), np.bool_)
    wanted = best.copy()
    earned = np.empty_like(segments.arrivals)
    total = np.empty_like(earned)
    # The products that have been fixed, and whether each has been tried both ways.
    trail = np.empty_like(falling)
    is_second = best.copy()
    depth = 0
    while nodes:
        nodes -= 1
        bound = _own_sets(margins, segments, falling, status, earned, total)
        if bound > floor:
            disputed = _most_disputed(margins, segments, falling, status, earned, total, wanted)
            if disputed >= 0:
                trail[depth] = disputed
                is_second[depth] = False
                # True is _IN and False is _OUT.
                status[disputed] = wanted[disputed]
                depth += 1
                nodes += (not nodes) and not best.any() and floor == 0  # finish the first dive
                continue
            best[:] = wanted
            floor = bound
        # Backtrack to the latest product that has been tried only one way, and flip it.
        while depth and is_second[depth - 1]:
            depth -= 1
            status[trail[depth]] = _FREE
        if not depth:
            return best, floor, max(nodes, 1)
        status[trail[depth - 1]] = _IN - status[trail[depth - 1]]
        is_second[depth - 1] = True
    return best, floor, 0


@inlined
def _own_sets(
    margins: Floats, segments: Segments, falling: Ints, status: Array, earned: Floats, total: Floats
) -> float:
    """Return an upper bound on a node's gain, by giving each segment its own best set.

    A segment's set has the products fixed as open. Undecided products are then added, in the order
    of `falling`, while they raise the segment's mean margin, which is earned / total. This function
    fills both arrays, with an entry for each segment:

        earned = sum(weight * margin)
        total = no_purchase + sum(weight)
    """
    earned[:] = 0.0
    total[:] = segments.no_purchase
    for taken in (_IN, _FREE):
        for product in falling:
            if status[product] == taken:
                for entry in range(
                    segments.first_entry[product], segments.first_entry[product + 1]
                ):
                    each = segments.segment[entry]
                    weight = segments.weights[entry]
                    if taken == _IN or margins[product] * total[each] >= earned[each]:
                        earned[each] += weight * margins[product]
                        total[each] += weight
    bound = 0.0
    for each in range(len(total)):
        bound += segments.arrivals[each] * earned[each] / total[each] if total[each] else 0.0
    return bound


@inlined
def _most_disputed(
    margins: Floats,
    segments: Segments,
    falling: Ints,
    status: Array,
    earned: Floats,
    total: Floats,
    wanted: Bools,
) -> int:
    """Return the undecided product on which the segments disagree most, or -1 if they all agree.

    Opening a product gains from some segments, and loses from those whose mean margin is above the
    product's. `wanted` is set to the products fixed as open, plus those that gain on balance.
    """
    disputed = -1
    most = 0.0
    for product in falling:
        wanted[product] = status[product] == _IN
        if status[product] == _FREE:
            gain = loss = 0.0
            for entry in range(segments.first_entry[product], segments.first_entry[product + 1]):
                each = segments.segment[entry]
                excess = margins[product] - earned[each] / total[each]
                effect = segments.arrivals[each] * segments.weights[entry] * excess / total[each]
                # 1e-300 makes a tie, to within rounding, count as a tiny vote for opening.
                gain += max(effect, 0.0) + 1e-300 * (excess >= -1e-14 * margins[product])
                loss += max(-effect, 0.0) * (excess < -1e-14 * margins[product])
            wanted[product] = gain > loss
            if min(gain, loss) > most:
                disputed = product
                most = min(gain, loss)
    return disputed
