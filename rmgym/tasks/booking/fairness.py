"""Fairness on a single leg: what the past allows, and the best that can then be done."""

import numpy as np

from rmgym.core import Array, Floats, Ints
from rmgym.jit import compiled
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import NO_REQUEST


def fair_range(state: BookingState, fares: Floats) -> Floats:
    """Return the highest fare rejected and the lowest accepted, as two columns.

    Only for fares in that range is there still a choice. Before any rejection the first is the
    lowest fare, and before any sale the second is the highest, since those rule nothing out.
    """
    return _fair_range(state.request, state.sold, state.seen, fares)


@compiled
def _fair_range(request: Array, sold: Floats, seen: Ints, fares: Floats) -> Floats:
    ranges = np.empty((len(request), 2))
    lowest = fares.min()
    highest = fares.max()
    for env_index in range(len(request)):
        rejected = lowest
        accepted = highest
        for product, fare in enumerate(fares):
            if (
                seen[env_index, product] - (product == request[env_index].product)
                > sold[env_index, product]
            ):
                rejected = max(rejected, fare)
            if sold[env_index, product] > 0:
                accepted = min(accepted, fare)
        ranges[env_index, 0] = rejected
        ranges[env_index, 1] = accepted
    return ranges


@compiled
def plan_fairly(
    requests: Array,
    seats: float,
    highest_rejected: float,
    lowest_accepted: float,
    fares: Floats,
    plan: Floats,
) -> None:
    """Fill `plan` with the best fair sales of each class from a closed row of requests.

    Fares above the lowest accepted must be sold as they come, while seats last. Any seats left go
    to the highest of the fares that are still open.
    """
    open_requests = np.zeros(len(fares))
    plan[:] = 0.0
    for request in requests:
        if request.product == NO_REQUEST or seats < 1:
            break
        if request.fare > lowest_accepted:
            plan[request.product] += 1
            seats -= 1
        elif request.fare >= highest_rejected:
            open_requests[request.product] += 1
    while seats >= 1:
        highest = -1
        for product, fare in enumerate(fares):
            if open_requests[product] > 0 and (highest < 0 or fare > fares[highest]):
                highest = product
        if highest < 0:
            break
        plan[highest] = min(seats, open_requests[highest])
        seats -= plan[highest]
        open_requests[highest] = 0
