"""The public state of a batch of pricing episodes."""

from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Floats, Ints


class PricingState(NamedTuple):
    """What the seller knows, a row an episode."""

    step: Ints
    remaining: Ints
    #: These three have a column a price level. The last is the sales that the forecast expected.
    tries: Floats
    sales: Floats
    expected: Floats
    posterior: Floats

    @classmethod
    def zeros(cls, size: int, levels: int, components: int) -> "PricingState":
        step, remaining = np.zeros((2, size), np.int64)
        tries, sales, expected = np.zeros((3, size, levels))
        return cls(step, remaining, tries, sales, expected, np.ones((size, components)))
