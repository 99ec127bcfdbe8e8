"""The state of a batch of booking episodes. It holds nothing of the future."""

from typing import Annotated, NamedTuple

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.jit import compiled
from rmgym.tasks.common import REQUEST


class BookingState(NamedTuple):
    """All that has happened so far, with one row per env."""

    #: The request that waits for a decision.
    request: Annotated[Array, REQUEST]
    #: The number of requests answered so far.
    step: Ints
    #: The units left of each resource.
    remaining: Annotated[Floats, "resources"]
    #: The units sold of each product.
    sold: Annotated[Floats, "products"]
    #: The number of requests so far, the waiting one included.
    seen: Annotated[Ints, "products"]
    #: The units that those requests asked for. It has no columns unless requests are divisible.
    asked: Annotated[Floats, "divisible_products"]
    #: Whether the request may be rejected, and whether it may be accepted.
    allowed: Annotated[Bools, "answers"]


def fair_range(state: BookingState, fares: Floats) -> Floats:
    """Return the highest fare rejected and the lowest accepted so far, as two columns.

    *Fairness* forbids accepting a lower fare than one that is rejected, while seats last. So the
    seller has a choice only for fares between those two. Before any rejection, the first column is
    the lowest of all fares. Before any sale, the second is the highest of all fares.
    """
    return _fair_range(state.request, state.sold, state.seen, fares.copy())


@compiled
def _fair_range(requests: Array, sold: Floats, seen: Ints, fares: Floats) -> Floats:
    ranges = np.empty((len(requests), 2))
    lowest = fares.min()
    highest = fares.max()
    for env_index, request in enumerate(requests):
        rejected = lowest
        accepted = highest
        for product, fare in enumerate(fares):
            # A product was rejected if more were seen than sold, leaving out the waiting request.
            if seen[env_index, product] - (product == request.product) > sold[env_index, product]:
                rejected = max(rejected, fare)
            if sold[env_index, product] > 0:
                accepted = min(accepted, fare)
        ranges[env_index, 0] = rejected
        ranges[env_index, 1] = accepted
    return ranges
