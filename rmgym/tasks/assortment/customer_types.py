"""Customers as hindsight tells them apart.

Products that use the same resources share a route, and hindsight sells only a customer's highest
acceptable fare on a route. Her type is the set of those products.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rmgym.core import Floats, Ints

CustomerType = frozenset[int]


class TypeTable(NamedTuple):
    """Type 0 buys nothing."""

    types: list[CustomerType]
    #: [type, product]: her type if she accepts that product too.
    with_product: Ints


def routes_of(usage: Floats) -> Ints:
    """Return each product's route."""
    return np.unique(usage, axis=1, return_inverse=True)[1].ravel()


def accepting(kept: CustomerType, product: int, routes: Ints, fares: Floats) -> CustomerType:
    """Return the type of a customer who accepts one more product."""
    rivals = {other for other in kept if routes[other] == routes[product]}
    best = max([*rivals, product], key=lambda each: (fares[each], each))
    return (kept - rivals) | {best}


def list_types(
    weights: Iterable[Floats], routes: Ints, fares: Floats, most: int
) -> TypeTable | None:
    """Return all the types that segments of these weights have, unless there are over `most`."""
    numbers: dict[CustomerType, int] = {frozenset(): 0}
    with_product = np.zeros((most, len(fares)), np.int64)
    for considered in {tuple(np.flatnonzero(row).tolist()): None for row in weights}:
        waiting: list[CustomerType] = [frozenset()]
        met = set(waiting)
        while waiting:
            kept = waiting.pop()
            for product in considered:
                wider = accepting(kept, product, routes, fares)
                with_product[numbers[kept], product] = numbers.setdefault(wider, len(numbers))
                if len(numbers) > most:
                    return None
                if wider not in met:
                    met.add(wider)
                    waiting.append(wider)
    return TypeTable(list(numbers), with_product[: len(numbers)])
