"""Where requests come from. `kinds` holds what users write, and the other files what it becomes."""

from rmgym.tasks.common.demand.base import Demand, Distribution, Market, Stream, Uncertain, pick
from rmgym.tasks.common.demand.fare_kinds import AnyFareKind
from rmgym.tasks.common.demand.fare_stream import FareStream
from rmgym.tasks.common.demand.given import Replay, Sampled
from rmgym.tasks.common.demand.kinds import (
    VARIATIONS,
    AnyKind,
    CoefficientOfVariation,
    DemandKind,
    ScriptKind,
)
from rmgym.tasks.common.demand.mixture import Mixture
from rmgym.tasks.common.demand.periods import HiddenState, Periods
from rmgym.tasks.common.demand.poisson import Poisson
from rmgym.tasks.common.demand.totals import Totals
from rmgym.tasks.common.demand.truth import TruthAndTold, truth_and_told
