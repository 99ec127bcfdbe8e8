"""Where requests come from. `kinds` holds what users write, and the other files what it becomes."""

from rmgym.tasks.booking.demand.base import Demand, Distribution, Stream
from rmgym.tasks.booking.demand.fare_stream import FareStream
from rmgym.tasks.booking.demand.gamma_poisson import GammaPoisson
from rmgym.tasks.booking.demand.given import Replay, Sampled
from rmgym.tasks.booking.demand.hidden_state import HiddenState
from rmgym.tasks.booking.demand.mixture import Mixture
from rmgym.tasks.booking.demand.periods import Periods
from rmgym.tasks.booking.demand.poisson import Poisson
from rmgym.tasks.booking.demand.totals import Totals
from rmgym.tasks.booking.demand.uncertain import Uncertain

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
