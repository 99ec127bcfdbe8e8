"""What becomes of a booking, in probability."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rmgym.core import Floats


class CancellationTerms(NamedTuple):
    """Each has an entry a product."""

    cancel_rate: Floats
    no_show: Floats
    refund: Floats
    denial_cost: Floats

    def show_probability(self, time_left: ArrayLike) -> Floats:
        """Return, for a booking of each product that is held now, the probability that it shows."""
        return np.asarray(self._still_held(time_left) * (1 - self.no_show))

    def share_kept(self, time_left: ArrayLike) -> Floats:
        """Return the share of its fare that is not expected to be refunded."""
        return np.asarray(1 - self.refund * (1 - self._still_held(time_left)))

    def _still_held(self, time_left: ArrayLike) -> Floats:
        return np.asarray(np.exp(-np.multiply.outer(time_left, self.cancel_rate)))


def thinning(most: int, survival: float) -> Floats:
    """Return the probability that of h bookings (row) k survive (column), for h up to `most`."""
    matrix = np.zeros((most + 1, most + 1))
    matrix[0, 0] = 1.0
    for held in range(most):
        matrix[held + 1] = (1 - survival) * matrix[held]
        matrix[held + 1, 1:] += survival * matrix[held, :-1]
    return matrix


def expected_excess(most: int, probability: float, capacity: int) -> Floats:
    """Return how many of 0, 1, ..., `most` bookings are expected to show beyond the capacity."""
    earlier = np.arange(most)
    are_full = scipy.special.bdtrc(np.minimum(capacity - 1, earlier), earlier, probability)
    return np.append(0.0, probability * np.where(capacity > 0, are_full, 1.0).cumsum())
