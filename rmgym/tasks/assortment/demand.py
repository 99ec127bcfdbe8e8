"""Multinomial logit (MNL) demand for the assortment game, and the tables that describe it.

Each customer is drawn with the episode, as a *ranking*: the products that she prefers to leaving,
the best first. She buys the first of those that is open.
"""

import math
from typing import Annotated, Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike
from pydantic import Field, SerializeAsAny

from rmgym.core import (
    Amount,
    Array,
    Floats,
    InputError,
    Ints,
    Keys,
    Params,
    Row,
    Share,
    hidden_picks,
    limits,
    read_only,
    require_length,
    uniform,
)
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.common import ROUNDING, Components, MixtureOf, PlainTuple, by_kind, pick

#: Ends a ranking, and stands for no sale.
NOTHING = -1


class ChoiceDemand:
    """In each period at most one customer comes, from one of several logit segments.

    Offered a set, she buys product j with probability w_j / (`no_purchase` + the set's sum of w),
    where w are her segment's `weights`. Demand may be a mixture: each episode then follows one
    component, which has its own probability for each segment.
    """

    def __init__(
        self, prior: Floats, arrivals: Floats, weights: Floats, no_purchase: Floats
    ) -> None:
        #: The probability of each component. Known demand has one.
        self.prior = read_only(prior)
        #: [component, segment]: the probability that a customer comes in a period.
        self.arrivals = read_only(arrivals)
        #: [segment, product]: the logit weights.
        self.weights = read_only(weights)
        #: Each segment's weight for leaving.
        self.no_purchase = read_only(no_purchase)
        #: The most products that one customer considers.
        self.depth = max(int((weights > 0).sum(axis=1).max()), 1)
        # For `_draw`: the positive weights in compressed sparse rows, as their clocks' mean waits.
        segments, products = np.nonzero(weights)
        first_entry = np.searchsorted(segments, np.arange(len(weights) + 1))
        with np.errstate(divide="ignore", over="ignore"):
            waits = 1 / weights[segments, products], 1 / no_purchase
        # `_draw` explains the clocks. Segment s has the entries from first_entry[s] up to the
        # next's.
        self._tables = arrivals.cumsum(axis=1), first_entry, products.astype(np.int16), *waits

    @property
    def mean_arrivals(self) -> Floats:
        """Each segment's probability, averaged over the components."""
        return np.asarray((self.prior[:, None] * self.arrivals).sum(axis=0))

    def sale_probabilities(self, offers: ArrayLike, arrivals: Floats | None = None) -> Floats:
        """Return the probability that a period sells each product, with a row per offer set.

        Args:
            offers: A flag for each product, or a row of them for each offer set.
            arrivals: Each segment's probability. By default, `mean_arrivals`.
        """
        shown = np.array(offers, bool, ndmin=2).astype(float)
        # Not @, whose last bits depend on the machine's BLAS kernel, and would change an LP's ties.
        totals = self.no_purchase + np.einsum("oj,sj->os", shown, self.weights)
        arrivals = self.mean_arrivals if arrivals is None else arrivals
        # Tiny totals are handled separately, since a weight divided by one could overflow.
        is_tiny = totals < 1e-200
        shares = np.divide(arrivals, totals, out=np.zeros(totals.shape), where=~is_tiny)
        sales = shown * np.einsum("os,sj->oj", shares, self.weights)
        for row, segment in np.argwhere(is_tiny & (totals > 0)):
            weights = shown[row] * self.weights[segment]
            sales[row] += arrivals[segment] * (weights / totals[row, segment])
        return np.asarray(sales)

    def known_parts(self) -> tuple[Floats, list["ChoiceDemand"]]:
        """Return the prior, and each component as a known demand."""
        return self.prior, [
            ChoiceDemand(np.ones(1), own[None], self.weights, self.no_purchase)
            for own in self.arrivals
        ]

    def draw(self, env_indices: Ints, keys: Keys, prior: Floats, rankings: Array) -> None:
        """Draw each env's component from `prior`, and then its customers.

        They go into `rankings`, which is indexed [env, period, place] and padded with NOTHING.
        """
        _draw(env_indices, keys, hidden_picks(keys, prior.cumsum()), self._tables, rankings)


@compiled
def _draw(
    env_indices: Ints, keys: Keys, components: Ints, tables: PlainTuple, rankings: Array
) -> None:
    """Draw the rankings by a race of exponential clocks, which gives the logit probabilities.

    Each product, and leaving, has a clock at the rate of its weight. A customer's ranking lists the
    products whose clocks ring before that for leaving, the earliest first.
    """
    cumulative, first_entry, products, mean_waits, mean_patience = tables
    rankings = no_refcount(rankings)
    _, periods, depth = rankings.shape
    clocks = np.empty(depth)
    for row, env_index in enumerate(env_indices):
        key = keys[row]
        position = periods  # the draws before this choose the segments
        thresholds = cumulative[components[row]]
        rankings[env_index] = NOTHING
        for period in range(periods):
            segment = pick(thresholds, uniform(key, period))
            if segment == len(thresholds):  # no one comes
                continue
            leaves = -math.log(uniform(key, position)) * mean_patience[segment]
            count = 0
            position += 1
            for entry in range(first_entry[segment], first_entry[segment + 1]):
                clock = -math.log(uniform(key, position)) * mean_waits[entry]
                position += 1
                if clock < leaves:  # insert it in order
                    place = count
                    while place and clocks[place - 1] > clock:
                        clocks[place] = clocks[place - 1]
                        rankings[env_index, period, place] = rankings[env_index, period, place - 1]
                        place -= 1
                    clocks[place] = clock
                    rankings[env_index, period, place] = products[entry]
                    count += 1


_Weight = Annotated[Amount, Field(le=1e12)]


class Segment(Params):
    """Customers who share their logit weights."""

    #: The probability that one of them comes in a period.
    probability: Share
    weights: Annotated[Row[_Weight], Field(max_length=limits.OFFERED_PRODUCTS)]
    no_purchase: _Weight


class LogitKind(Params):
    """The table `kind = "mnl"`."""

    kind: Literal["mnl"]
    segments: Annotated[Row[Segment], Field(max_length=limits.SEGMENTS)]

    def build(self, products: int, scale: float | list[float]) -> ChoiceDemand:
        """Return this demand, with the segments' probabilities times `scale`."""
        for number, segment in enumerate(self.segments):
            require_length(f"segments[{number}].weights", segment.weights, products, "fares")
        if isinstance(scale, list):
            require_length("it", scale, len(self.segments), "segments")
        arrivals = np.array([segment.probability for segment in self.segments]) * scale
        if (total := math.fsum(arrivals)) > 1 + ROUNDING:
            raise InputError(
                f"the segments' probabilities add up to {total:.9g}, but a period has at most one"
                " customer"
            )
        return ChoiceDemand(
            np.ones(1),
            arrivals[None] / max(total, 1),
            np.array([segment.weights for segment in self.segments], float),
            np.array([segment.no_purchase for segment in self.segments], float),
        )


class LogitMixture(MixtureOf):
    """The table `kind = "mixture"`: one of several "mnl" tables, drawn for each episode."""

    components: Components[Annotated[LogitKind, by_kind({"mnl": LogitKind})]]

    def build(self, products: int, scale: float | list[float]) -> ChoiceDemand:
        """Return one demand with the segments of all components, each of which uses its own."""
        segments = sum(len(component.segments) for component in self.components)
        limits.require_at_most(segments, limits.SEGMENTS, "segments in all components")
        parts = self.build_each(lambda kind: kind.build(products, scale))
        return ChoiceDemand(
            self.probabilities,
            scipy.linalg.block_diag(*(part.arrivals for part in parts)),
            np.vstack([part.weights for part in parts]),
            np.concatenate([part.no_purchase for part in parts]),
        )


#: The type of the arguments `demand` and `forecast`.
ChoiceKind = Annotated[SerializeAsAny[Params], by_kind({"mnl": LogitKind, "mixture": LogitMixture})]
