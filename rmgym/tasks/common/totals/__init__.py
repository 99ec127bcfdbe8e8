"""A random total for each class, as both the booking and the protection game use them."""

from rmgym.tasks.common.totals.distributions import (
    MixedTotals,
    Samples,
    TotalsDistribution,
    mixed_moments,
    rounded,
)
from rmgym.tasks.common.totals.extremes import bounds_in_words, extreme_profiles, resolved_bounds
from rmgym.tasks.common.totals.kinds import (
    ROUNDING,
    BetaTotals,
    Bound,
    MixtureOf,
    NormalTotals,
    Scale,
    Total,
    lottery,
    per_class,
    scale_factors,
)
from rmgym.tasks.common.totals.unseen import draw_unseen, part_masses
