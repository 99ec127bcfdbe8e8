"""What agents know and see in the protection game: its problem, state, observation and view.

Capacity is sold in *stages*, each to one group of customers at one fare. Before each stage, the
agent *protects* some capacity, which that stage may not buy. The action runs from -1 (protect
nothing) to 1 (protect the full capacity). Agents see each stage's sales, and never the demand that
was turned away.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np

from rmgym.core import (
    ACCENT,
    MAIN,
    Array,
    Block,
    Bools,
    Figure,
    Floats,
    Ints,
    Layout,
    Observations,
    Space,
    continuous_space,
    read_only,
)
from rmgym.system import money
from rmgym.tasks.common import (
    Encoder,
    MixedTotals,
    Scene,
    SellingProblem,
    SellingView,
    Shown,
    TotalsDistribution,
)


class ProtectionState(NamedTuple):
    """The state of a batch. ProtectionView describes the fields."""

    #: The stage that is about to sell.
    step: Ints
    remaining: Annotated[Floats, "resources"]
    sold: Annotated[Floats, "stages"]
    sold_out: Annotated[Bools, "stages"]


class ProtectionProblem(SellingProblem):
    """The capacity, each stage's fare, and the forecast of each stage's demand."""

    always_shows_a_flag = True
    forecast: TotalsDistribution

    def __init__(self, capacity: float, fares: Floats, forecast: TotalsDistribution) -> None:
        self.capacity = capacity
        #: The fare of each stage, in order of arrival.
        self.fares = read_only(fares)
        self.forecast = forecast

    def sell(self, view: Any, amount: Array) -> Floats:
        """Return the actions that sell at most `amount` in this stage, by protecting the rest.

        `view` is a ProtectionView. BookingProblem has the same method for its own views.
        """
        protected = np.clip(view.remaining[:, 0] - np.maximum(amount, 0), 0, self.capacity)
        return np.asarray(2 * protected / (self.capacity or 1) - 1)

    @cached_property
    def encoder(self) -> "ProtectionEncoder":
        return ProtectionEncoder(self)

    @property
    def action_space(self) -> Space:
        return continuous_space()


class ProtectionEncoder(Encoder[ProtectionState]):
    """Encodes the stage, its fare and the capacity left, and under a mixture the sales so far."""

    def __init__(self, problem: ProtectionProblem) -> None:
        blocks = [
            Block("time_left"),
            Block("fare"),
            Block("remaining", "resources"),
            Block("stage", "products"),
        ]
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


class ProtectionView(SellingView[ProtectionProblem, ProtectionState]):
    """What agents see of a batch of protection episodes.

    Its attributes are named as in a booking view, so that one policy can play both games.
    """

    #: The capacity left, as one column.
    remaining = Shown[Floats]()
    #: What each stage has sold. Demand that was turned away is not seen.
    sold = Shown[Floats]()
    #: Whether each past stage sold all that it was offered, which hides its demand.
    sold_out = Shown[Bools]()

    @property
    def product(self) -> Ints:
        """The stage that is about to sell, or -1 after the last."""
        return read_only(np.where(self._done, -1, self._state.step))

    @property
    def fare(self) -> Floats:
        """That stage's fare, or 0 after the last."""
        return read_only(np.where(self._done, 0.0, self._problem.fares[self.product]))


class ProtectionScene(Scene[ProtectionProblem]):
    """Renders each stage's sales, and the capacity left."""

    @property
    def headline(self) -> str:
        left = self.state.remaining[0]
        return f"{left:,.2f} of {self.problem.capacity:,.10g} left, revenue {money(self.value)}"

    def lines(self) -> Iterator[str]:
        now = self.state.step
        for stage, fare in enumerate(self.problem.fares):
            if stage < now:
                status = f"sold {self.state.sold[stage]:,.2f}"
            else:
                status = "next" if stage == now else "later"
            yield f"stage {stage} at {money(fare)}: {status}"

    def draw(self, figure: Figure) -> None:
        fares = self.problem.fares
        stages = np.arange(len(fares))
        axes = figure.subplots()
        axes.bar(stages, self.state.sold, color=MAIN, label="sold")
        if self.state.step < len(fares):
            axes.bar(self.state.step, self.state.remaining, color=ACCENT, label="left to offer")
        axes.set(title=self.headline, ylabel="units", ylim=(0, self.problem.capacity or 1))
        axes.set_xticks(stages, [f"{fare:,g}" for fare in fares])
        axes.set_xlabel("fare of each stage, in order of arrival")
        axes.legend(frameon=False)
