"""What the counts so far say of each resource's demand to come, where demand is uncertain."""

import numpy as np

from rmgym.core import Floats, Ints, Observations
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import Uncertain


class Outlook:
    """`usage` and `high_usage` are [resource, product]; the second counts only high fares."""

    def __init__(self, forecast: Uncertain, usage: Floats, high_usage: Floats) -> None:
        self._forecast = forecast
        entries = np.nonzero(usage)
        first_entry = np.searchsorted(entries[0], np.arange(len(usage) + 1))
        self._usage = first_entry, entries[1].copy(), usage[entries], high_usage[entries]

    def write(self, state: BookingState, out: Observations, first_column: int) -> Floats:
        """Write the `outlook` block. Return the units left less the high-fare demand to come."""
        request = state.request
        expected = np.empty(state.seen.shape)
        rows = np.arange(len(request))
        self._forecast.write_expected(rows, request["time"], request["state"], state.seen, expected)
        return _by_resource(expected, state.remaining, *self._usage, out, first_column)


@compiled
def _by_resource(
    expected: Floats,
    remaining: Floats,
    first_entry: Ints,
    products: Ints,
    units: Floats,
    high_units: Floats,
    out: Observations,
    first_column: int,
) -> Floats:
    expected, remaining, out = no_refcount((expected, remaining, out))
    spare = np.empty(remaining.shape)
    for resource in range(remaining.shape[1]):
        first = np.uint64(first_entry[resource])
        last = np.uint64(first_entry[resource + 1])
        column = np.uint64(first_column + resource)
        for env_index in range(len(remaining)):
            asked = high = 0.0
            for entry in range(first, last):
                requests = expected[env_index, np.uint64(products[entry])]
                asked = asked + units[entry] * requests
                high = high + high_units[entry] * requests
            spare[env_index, resource] = remaining[env_index, resource] - high
            out[env_index, column] = asked / (asked + remaining[env_index, resource] + 1)
    return spare
