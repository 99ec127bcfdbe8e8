"""What is shown of a batch of protection episodes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints, read_only
from rmgym.core.drawing import ACCENT, MAIN
from rmgym.system.text import money
from rmgym.tasks.common.game import SellingView
from rmgym.tasks.common.render import Scene
from rmgym.tasks.common.state import Shown
from rmgym.tasks.protection.problem import ProtectionProblem, ProtectionState

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ProtectionView(SellingView[ProtectionProblem, ProtectionState]):
    """Its names are those of a booking view, so that one policy can play both games."""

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
        return read_only(np.where(self._done, 0.0, self._problem.fares[self.product]))


class ProtectionScene(Scene[ProtectionProblem, ProtectionView]):
    @property
    def headline(self) -> str:
        problem, view, slot = self.problem, self.view, self.slot
        left, earned = view.remaining[slot, 0], view.sold[slot] @ problem.fares
        return f"{left:,.2f} of {problem.capacity:,.10g} left, revenue {money(earned)}"

    def lines(self) -> Iterator[str]:
        now = self.view.step[self.slot]
        for stage, fare in enumerate(self.problem.fares):
            sold = f"sold {self.view.sold[self.slot, stage]:,.2f}" if stage < now else ""
            yield f"stage {stage} at {money(fare)}: {sold or ('next' if stage == now else 'later')}"

    def draw(self, figure: "Figure") -> None:
        problem, view, slot = self.problem, self.view, self.slot
        axes, stages = figure.subplots(), np.arange(len(problem.fares))
        axes.bar(stages, view.sold[slot], color=MAIN, label="sold")
        if not view.done[slot]:
            axes.bar(view.step[slot], view.remaining[slot, 0], color=ACCENT, label="left to offer")
        axes.set(title=self.headline, ylabel="units", ylim=(0, problem.capacity or 1))
        axes.set_xticks(stages, [f"{fare:,g}" for fare in problem.fares])
        axes.set_xlabel("fare of each stage, in order of arrival")
        axes.legend(frameon=False)
