"""The demand that episodes are drawn from, and what agents are told in its place."""

from typing import NamedTuple

from rmgym.core import InputError, error_context
from rmgym.tasks.common.demand.base import Demand, Market
from rmgym.tasks.common.demand.kinds import DemandKind, ScriptKind, built_forecast
from rmgym.tasks.common.demand.periods import HiddenState, Periods
from rmgym.tasks.common.totals import scale_factors


class TruthAndTold(NamedTuple):
    """The two are one object where agents are told the truth."""

    truth: Demand
    told: Demand


def truth_and_told(
    demand: DemandKind, forecast: DemandKind | None, scale: object, market: Market
) -> TruthAndTold:
    if isinstance(demand, ScriptKind) and forecast is not None:
        if demand.forecast is not None:
            raise InputError("give forecast or demand.forecast, not both")
        demand = demand.model_copy(update={"forecast": forecast})
        forecast = None
    with error_context("demand"):
        truth = told = demand.build(market)
    if (factors := scale_factors(scale, len(market.fares))) is not None:
        with error_context("scale"):
            truth = truth.scaled(factors)
    if forecast is None or forecast.says_the_same(demand):
        return TruthAndTold(truth, told)
    told = built_forecast(forecast, market)
    if told.horizon != truth.horizon:
        raise InputError(
            f"the forecast's horizon is {told.horizon:g}, and demand's is {truth.horizon:g};"
            " agents know when selling ends, so the two should agree"
        )
    if told.states == truth.states:
        return TruthAndTold(truth, told)
    if told.states > 1:
        raise InputError(
            f"the forecast has {told.states} states, and demand has {truth.states}; agents see"
            " demand's state, so a markov forecast needs as many"
        )
    assert isinstance(truth, Periods)
    return TruthAndTold(HiddenState(truth), told)
