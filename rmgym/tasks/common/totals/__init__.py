"""A random total for each class, as both the booking and the protection game use them."""

from rmgym.tasks.common.totals.distributions import (
    MixedTotals,
    Samples,
    TotalsDistribution,
    rounded,
)
from rmgym.tasks.common.totals.extremes import resolved_bounds
from rmgym.tasks.common.totals.kinds import Bound

__all__ = ["Bound", "MixedTotals", "Samples", "TotalsDistribution", "resolved_bounds", "rounded"]
