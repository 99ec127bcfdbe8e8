"""Where requests come from. `kinds` holds what users write, and the other files what it becomes."""

from rmgym.tasks.common.demand.base import Demand, Distribution, Stream, Uncertain
from rmgym.tasks.common.demand.fare_stream import FareStream
from rmgym.tasks.common.demand.gamma_poisson import GammaPoisson
from rmgym.tasks.common.demand.given import Replay, Sampled
from rmgym.tasks.common.demand.mixture import Mixture
from rmgym.tasks.common.demand.periods import HiddenState, Periods
from rmgym.tasks.common.demand.poisson import Poisson
from rmgym.tasks.common.demand.totals import Totals

__all__ = [
    "Demand",
    "Distribution",
    "FareStream",
    "GammaPoisson",
    "HiddenState",
    "Mixture",
    "Periods",
    "Poisson",
    "Replay",
    "Sampled",
    "Stream",
    "Totals",
    "Uncertain",
]
