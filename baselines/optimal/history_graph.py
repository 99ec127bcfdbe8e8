"""The states that a recursion needs where the past matters beyond the units that remain."""

import math

import numpy as np

from rmgym.core import Array, Bools, Ints, NotApplicableError
from rmgym.tasks.booking import BookingProblem, BookingView


class HistoryGraph:
    """A node is what the past comes to between two requests: some counts, and what was sold.

    For a seller who learns, the counts are the requests seen, up to `most_requests` in all. Under a
    guarantee alone they are the sales of hindsight so far, which stop growing. Of the sales, a
    guarantee needs each class's, and otherwise the units used of each resource are enough.
    """

    def __init__(
        self, problem: BookingProblem, learns: bool, most_requests: int, most_nodes: int
    ) -> None:
        self._problem = problem
        self._learns = learns
        self._products = products = len(problem.fares)
        self._usage = np.eye(products) if problem.guarantee else problem.usage
        capacities = (
            np.full(products, problem.capacities[0]) if problem.guarantee else problem.capacities
        )
        most_seen = most_requests if learns else min(int(capacities[0]), most_requests)
        most_used = np.minimum(capacities, most_requests * self._usage.max(axis=1)).astype(np.int64)
        self._tops = np.append(np.full(products, most_seen), most_used)
        too_large = NotApplicableError(
            f"the problem is too large: it needs more than {most_nodes:,} states of the past"
        )
        if math.comb(most_seen + products, products) > most_nodes:
            raise too_large
        if math.prod(top + 1 for top in self._tops.tolist()) >= 2**63:
            raise too_large
        self._strides = np.cumprod(self._tops + 1) // (self._tops + 1)

        #: The nodes' keys, in rising order, so that the start is node 0.
        self.keys = newest = np.zeros(1, np.int64)
        for _ in range(most_requests):
            keys, is_open = self._moves(newest)
            newest = np.setdiff1d(keys[is_open], self.keys)
            self.keys = np.sort(np.append(self.keys, newest), kind="stable")
            if len(self.keys) > most_nodes:
                raise too_large
            if not len(newest):
                break
        #: By [node, product, decision]: whether that is allowed, and the node that it leads to.
        keys, self.is_open = self._moves(self.keys)
        self.successors, is_known = self._nodes(keys)
        self.is_open &= is_known

    def counts(self) -> tuple[Ints, Ints]:
        """Return the distinct rows of counts, and which of them each node has."""
        keys, of_node = np.unique(self.keys % self._strides[self._products], return_inverse=True)
        return self._columns(keys)[:, : self._products], of_node

    def find(self, view: BookingView) -> tuple[Ints, Bools]:
        """Return each episode's node before its present request, and whether there is one."""
        seen = view.seen - (view.product[:, None] == np.arange(self._products))
        used = view.sold if self._problem.guarantee else self._problem.capacities - view.remaining
        return self._nodes(self._key(seen, used))

    def _moves(self, keys: Ints) -> tuple[Ints, Bools]:
        counts, used = np.split(self._columns(keys), [self._products], axis=1)
        moves = np.empty((len(keys), self._products, 2), np.int64)
        is_open = np.ones(moves.shape, np.bool_)
        guarantee = self._problem.guarantee
        for product, units in enumerate(self._usage.T):
            seen = counts + (np.arange(self._products) == product)
            moves[:, product, 0] = self._key(seen, used)
            moves[:, product, 1] = self._key(seen, used + units)
            if guarantee is None:
                is_open[:, product, 1] = (used + units <= self._problem.capacities).all(axis=1)
            else:
                is_open[:, product] = guarantee.safe_decisions(used, seen, product)
        return moves, is_open & (moves >= 0)

    def _key(self, seen: Array, used: Array) -> Ints:
        """Return -1 for a past that is beyond the table."""
        if not self._learns and self._problem.guarantee:
            seen = self._problem.guarantee.hindsight_sales(seen)
        columns = np.hstack([seen, used]).astype(np.int64)
        return np.where((columns <= self._tops).all(axis=1), columns @ self._strides, -1)

    def _columns(self, keys: Ints) -> Ints:
        return np.asarray(keys[:, None] // self._strides % (self._tops + 1))

    def _nodes(self, keys: Ints) -> tuple[Ints, Bools]:
        nodes = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return nodes, self.keys[nodes] == keys
