"""How large a recursion may be."""

import numpy as np

from baselines import needs
from rmgym.core import Ints, NotApplicableError, in_words, limits
from rmgym.tasks.booking import BookingProblem

_MAX_UPDATES = 2 * 10**10


def refuse_if_large(stored: int, updates: int) -> None:
    sizes = [(stored, limits.TABLE_CELLS, "stored values"), (updates, _MAX_UPDATES, "updates")]
    for amount, limit, what in sizes:
        if amount > limit:
            shown = in_words(amount)
            raise NotApplicableError(
                f"the problem is too large: it needs {shown} {what}, and the limit is {limit:,}"
            )


def usable_capacities(problem: BookingProblem) -> Ints:
    """Capacity beyond what all requests together could use changes nothing. A part counts whole."""
    usable = problem.usage.max(axis=1) * needs.distribution(problem).most_requests
    tops: Ints = np.minimum(np.ceil(problem.capacities), usable).astype(np.int64)
    return tops
