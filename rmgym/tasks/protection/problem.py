"""A protection problem as agents know it, its public state, and the observation of that."""

from functools import cached_property
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces

from rmgym.core import (
    Array,
    Block,
    Bools,
    Floats,
    Ints,
    Layout,
    Observations,
    continuous_space,
    read_only,
)
from rmgym.tasks.common import Encoder, MixedTotals, SellingProblem, TotalsDistribution


class _Stock(Protocol):
    @property
    def remaining(self) -> Floats: ...


class ProtectionState(NamedTuple):
    #: The stage that is about to sell.
    step: Ints
    remaining: Annotated[Floats, "resources"]
    sold: Annotated[Floats, "stages"]
    sold_out: Annotated[Bools, "stages"]


class ProtectionProblem(SellingProblem):
    always_shows_a_flag = True
    forecast: TotalsDistribution

    def __init__(self, capacity: float, fares: Floats, forecast: TotalsDistribution) -> None:
        self.capacity = capacity
        #: The fare of each stage, in order of arrival.
        self.fares = read_only(fares)
        self.forecast = forecast

    def protect(self, level: Array) -> Floats:
        """Return the actions that protect these amounts."""
        return np.asarray(2 * np.clip(level, 0, self.capacity) / (self.capacity or 1) - 1)

    def sell(self, view: _Stock, amount: Array) -> Floats:
        """Return the actions that sell at most `amount` in this stage."""
        return self.protect(view.remaining[:, 0] - np.maximum(amount, 0))

    @cached_property
    def encoder(self) -> "ProtectionEncoder":
        return ProtectionEncoder(self)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return continuous_space()


class ProtectionEncoder(Encoder[ProtectionState]):
    def __init__(self, problem: ProtectionProblem) -> None:
        blocks = [Block("time_left"), Block("fare"), Block("remaining", "resources")]
        blocks.append(Block("stage", "products"))
        if isinstance(problem.forecast, MixedTotals):  # the sales so far tell which component it is
            blocks += Block("sold", "products"), Block("sold_out", "products")
        self.layout = Layout(*blocks, resources=1, products=len(problem.fares))
        self._capacity = problem.capacity or 1
        # After the last stage there is no fare.
        self._fares = np.append(problem.fares / (problem.fares.max() or 1), 0.0)

    def write(self, state: ProtectionState, out: Observations) -> None:
        columns = self.layout.columns
        stages = state.sold.shape[1]
        out[:, 0] = 1 - state.step / stages
        out[:, 1] = self._fares[state.step]
        out[:, columns["remaining"]] = state.remaining / self._capacity
        out[:, columns["stage"]] = state.step[:, None] == np.arange(stages)
        if "sold" in columns:
            out[:, columns["sold"]] = state.sold / self._capacity
            out[:, columns["sold_out"]] = state.sold_out
