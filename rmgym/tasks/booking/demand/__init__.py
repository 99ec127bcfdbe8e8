"""Where requests come from. `kinds` holds what users write, and the other files what it becomes."""

from rmgym.tasks.booking.demand.base import Demand, Distribution
from rmgym.tasks.booking.demand.periods import Periods
from rmgym.tasks.booking.demand.poisson import Poisson
from rmgym.tasks.booking.demand.totals import Totals

__all__ = ["Demand", "Distribution", "Periods", "Poisson", "Totals"]
