"""The public state of a batch of assortment episodes."""

from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints


class AssortmentState(NamedTuple):
    """What the seller knows, a row an episode."""

    step: Ints
    remaining: Floats
    fits: Bools
    sold: Floats
    last_sale: Ints
    posterior: Floats

    @classmethod
    def zeros(cls, size: int, usage: Floats, components: int) -> "AssortmentState":
        resources, products = usage.shape
        return cls(
            np.zeros(size, np.int64),
            np.zeros((size, resources)),
            np.zeros((size, products), np.bool_),
            np.zeros((size, products)),
            np.zeros(size, np.int64),
            np.ones((size, components)),
        )
