"""What is shown of a batch of protection episodes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rmgym.core import ACCENT, MAIN, Bools, Floats, Ints, read_only
from rmgym.system import money
from rmgym.tasks.common import Scene, SellingView, Shown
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
        problem = self.problem
        view = self.view
        env_index = self.env_index
        left = view.remaining[env_index, 0]
        earned = view.sold[env_index] @ problem.fares
        return f"{left:,.2f} of {problem.capacity:,.10g} left, revenue {money(earned)}"

    def lines(self) -> Iterator[str]:
        now = self.view.step[self.env_index]
        for stage, fare in enumerate(self.problem.fares):
            sold = f"sold {self.view.sold[self.env_index, stage]:,.2f}" if stage < now else ""
            yield f"stage {stage} at {money(fare)}: {sold or ('next' if stage == now else 'later')}"

    def draw(self, figure: "Figure") -> None:
        problem = self.problem
        view = self.view
        env_index = self.env_index
        axes = figure.subplots()
        stages = np.arange(len(problem.fares))
        axes.bar(stages, view.sold[env_index], color=MAIN, label="sold")
        if not view.done[env_index]:
            axes.bar(
                view.step[env_index],
                view.remaining[env_index, 0],
                color=ACCENT,
                label="left to offer",
            )
        axes.set(title=self.headline, ylabel="units", ylim=(0, problem.capacity or 1))
        axes.set_xticks(stages, [f"{fare:,g}" for fare in problem.fares])
        axes.set_xlabel("fare of each stage, in order of arrival")
        axes.legend(frameon=False)
