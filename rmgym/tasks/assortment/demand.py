"""Logit segments, and the customers that are drawn from them."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rmgym.core import Array, Floats, Ints, Keys, hidden_picks, read_only, uniform
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.common import PlainTuple

#: Ends a ranking, and stands for no sale.
NOTHING = -1


class ChoiceDemand:
    """In each period at most one customer comes, from one of the segments.

    Offered a set, she buys product j with probability w_j / (`no_purchase` + the set's sum of w).
    Which segments come is drawn once an episode, as one of the components.
    """

    def __init__(
        self, prior: Floats, arrivals: Floats, weights: Floats, no_purchase: Floats
    ) -> None:
        #: The probability of each component. Known demand has one.
        self.prior = read_only(prior)
        #: [component, segment]: the probability that a customer comes in a period.
        self.arrivals = read_only(arrivals)
        #: [segment, product]
        self.weights = read_only(weights)
        self.no_purchase = read_only(no_purchase)
        #: The most products that one customer considers.
        self.depth = max(int((weights > 0).sum(axis=1).max()), 1)

    @property
    def mean_arrivals(self) -> Floats:
        """Each segment's probability, averaged over the components."""
        return np.asarray((self.prior[:, None] * self.arrivals).sum(axis=0))

    def sale_probabilities(self, offers: ArrayLike, arrivals: Floats | None = None) -> Floats:
        """Return the probability that a period sells each product, a row for each offer set."""
        shown = np.atleast_2d(np.asarray(offers, np.bool_)).astype(float)
        # Not @, whose last bits turn on the machine's BLAS kernel, and would tip an LP's ties.
        totals = self.no_purchase + np.einsum("oj,sj->os", shown, self.weights)
        arrivals = self.mean_arrivals if arrivals is None else arrivals
        # Over a tiny total, the weight of a product that is not shown would overflow.
        is_tiny = totals < 1e-200
        shares = np.divide(arrivals, totals, out=np.zeros(totals.shape), where=~is_tiny)
        sales = shown * np.einsum("os,sj->oj", shares, self.weights)
        for row, segment in np.argwhere(is_tiny & (totals > 0)):
            weights = shown[row] * self.weights[segment]
            sales[row] += arrivals[segment] * (weights / totals[row, segment])
        return np.asarray(sales)

    def draw(
        self, env_indices: Ints, keys: Keys, rankings: Array, prior: Floats | None = None
    ) -> None:
        """Write each period's ranking: the products that she prefers to leaving, the best first."""
        components = hidden_picks(keys, np.cumsum(self.prior if prior is None else prior))
        _draw(env_indices, keys, components, self._tables, rankings)

    @cached_property
    def _tables(self) -> tuple[Floats, Ints, Array, Floats, Floats]:
        segments, products = np.nonzero(self.weights)
        first_entry = np.searchsorted(segments, np.arange(len(self.weights) + 1))
        with np.errstate(divide="ignore", over="ignore"):
            means = 1 / self.weights[segments, products], 1 / self.no_purchase
        return self.arrivals.cumsum(axis=1), first_entry, products.astype(np.int16), *means


@compiled
def _draw(
    env_indices: Ints, keys: Keys, components: Ints, tables: PlainTuple, rankings: Array
) -> None:
    """Each product, and leaving, has an exponential clock at the rate of its weight."""
    cumulative, first_entry, products, mean_waits, mean_patience = tables
    rankings = no_refcount(rankings)
    _, periods, depth = rankings.shape
    clocks = np.empty(depth)
    for row, env_index in enumerate(env_indices):
        key = keys[row]
        position = periods
        thresholds = cumulative[components[row]]
        rankings[env_index] = NOTHING
        for period in range(periods):
            draw = uniform(key, period)
            segment = 0
            for threshold in thresholds:
                segment += threshold <= draw
            if segment == len(thresholds):
                continue
            leaves = -math.log(uniform(key, position)) * mean_patience[segment]
            count = 0
            position += 1
            for entry in range(first_entry[segment], first_entry[segment + 1]):
                clock = -math.log(uniform(key, position)) * mean_waits[entry]
                position += 1
                if clock < leaves:
                    place = count
                    while place and clocks[place - 1] > clock:
                        clocks[place] = clocks[place - 1]
                        rankings[env_index, period, place] = rankings[env_index, period, place - 1]
                        place -= 1
                    clocks[place] = clock
                    rankings[env_index, period, place] = products[entry]
                    count += 1
