"""The offer set that earns most in one period, when each sale earns a margin of its own.

Products that share no segment are chosen apart, in groups. A small group's sets are all tried, and
a large one's are searched by branch and bound.
"""

from typing import NamedTuple

import numpy as np
import scipy

from baselines.assortment.search import Segments, search, segments_of
from rmgym.core import Bools, Floats, Ints
from rmgym.jit import compiled
from rmgym.tasks.assortment import ChoiceDemand

_MOST_LISTED = 8
#: The nodes that a search gets in each period of play.
_NODES_IN_PLAY = 200


class Group(NamedTuple):
    products: Ints
    #: For a small group, every offer set, a row each. Otherwise None.
    sets: Bools | None
    segments: Segments

    @property
    def nodes(self) -> int:
        """The most that a choice in play visits. One segment alone needs no branching."""
        return _NODES_IN_PLAY if self.sets is None and len(self.segments.arrivals) > 1 else 1

    @property
    def work_a_node(self) -> int:
        if self.sets is not None:
            return self.sets.size
        return len(self.segments.weights) + 2 * len(self.products)


class OfferChooser:
    def __init__(self, demand: ChoiceDemand, arrivals: Floats | None = None) -> None:
        self._demand = demand
        self._arrivals = demand.mean_arrivals if arrivals is None else arrivals
        considers = (demand.weights > 0) & (self._arrivals > 0)[:, None]
        links = scipy.sparse.csr_array(considers.T.astype(float) @ considers)
        labels = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
        wanted = np.unique(labels[considers.any(axis=0)])
        self.groups = [self._group(np.flatnonzero(labels == each), considers) for each in wanted]
        self._tables = [
            None if group.sets is None else self.sales(group, group.sets).T.copy()
            for group in self.groups
        ]
        #: Whether `best` always finds the best set.
        self.is_exact = all(group.nodes == 1 for group in self.groups)
        #: About the most arithmetic that one choice takes.
        self.work = sum(group.nodes * group.work_a_node for group in self.groups)

    def _group(self, products: Ints, considers: Bools) -> Group:
        rows = considers[:, products].any(axis=1)
        sets = None
        if len(products) <= _MOST_LISTED:
            sets = (np.arange(2 ** len(products))[:, None] >> np.arange(len(products))) % 2 == 1
        weights = self._demand.weights[rows][:, products]
        no_purchase = self._demand.no_purchase
        return Group(products, sets, segments_of(self._arrivals[rows], weights, no_purchase[rows]))

    def sales(self, group: Group, sets: Bools) -> Floats:
        """Return the probability of selling each of the group's products, a row a set."""
        offers = np.zeros((len(sets), self._demand.weights.shape[1]), np.bool_)
        offers[:, group.products] = sets
        return self._demand.sale_probabilities(offers, self._arrivals)[:, group.products]

    def best(self, margins: Floats) -> tuple[Bools, Floats]:
        """Return for each row the best set, and its mean gain. No margin below 0 is in it."""
        offers = np.zeros(margins.shape, np.bool_)
        gains = np.zeros(len(margins))
        for group, table in zip(self.groups, self._tables, strict=True):
            if table is None:
                _search_rows(margins, group.products, group.segments, offers, gains)
            else:
                _try_all(margins, group.products, table, offers, gains)
        return offers, gains


@compiled
def _try_all(margins: Floats, products: Ints, table: Floats, offers: Bools, gains: Floats) -> None:
    """The bits of a column's number say which products its set has."""
    by_set = np.empty(table.shape[1])
    for row in range(len(margins)):
        by_set[:] = 0.0
        barred = 0
        for bit, product in enumerate(products):
            margin = margins[row, product]
            barred |= (margin < 0) << bit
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
    for row in range(len(margins)):
        chosen, gain, _ = search(margins[row][products], segments, 0.0, _NODES_IN_PLAY)
        gains[row] += gain
        for place, product in enumerate(products):
            offers[row, product] = chosen[place]
