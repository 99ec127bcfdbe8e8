"""What is shown of a batch of overbooking episodes: what is held, and never a fate."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from rmgym.core import ACCENT, FAINT, MAIN, Array, Bools, Floats, Observations, read_only
from rmgym.system import money
from rmgym.tasks.booking import BookingView
from rmgym.tasks.common import Scene, finish_bars, panels
from rmgym.tasks.overbooking.observation import OverbookingState
from rmgym.tasks.overbooking.problem import OverbookingProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OverbookingView(BookingView):
    """`remaining` and `fits` count what is held. `mask` allows any request."""

    def __init__(
        self,
        problem: OverbookingProblem,
        state: OverbookingState,
        game: Any = None,
        mask: Bools | None = None,
    ) -> None:
        super().__init__(problem.booking, state.as_booking(state.remaining), game, mask)
        self._encoder = problem.encoder
        self._whole = state

    @property
    def held(self) -> Floats:
        """The bookings on hand, a column a product."""
        return read_only(self._whole.held)

    @property
    def cancelled(self) -> Floats:
        """The bookings that have cancelled so far, a column a product."""
        return read_only(self._whole.sold - self._whole.held)

    def observation(self) -> Observations:
        return self._encoder.encode(self._whole)

    def observation_in(self, problem: object) -> Observations:
        return self.observation()


class OverbookingScene(Scene[OverbookingProblem, OverbookingView]):
    @property
    def headline(self) -> str:
        problem = self.problem
        view = self.view
        env_index = self.env_index
        # Refunds may cancel all but rounding.
        revenue = money(self.value, scale=problem.fares.max())
        status = f"time {view.time[env_index]:.6g} of {problem.horizon:.7g}, net revenue {revenue}"
        if view.product[env_index] < 0:
            return f"{status}\nno more requests"
        request = f"request for product {view.product[env_index]} at {money(view.fare[env_index])}"
        return f"{status}\n{request}{'' if view.fits[env_index] else ', which would overbook'}"

    def _loads(self) -> tuple[Array, Array]:
        """Return the units held of each resource, and those expected to show."""
        held = self.view.held[self.env_index]
        usage = self.problem.usage
        shows = held * self.problem.show_probability(self.view.time[self.env_index])
        return usage @ held, usage @ shows

    def lines(self) -> Iterator[str]:
        loads = zip(self.problem.capacities, *self._loads(), strict=True)
        for resource, (capacity, held, shows) in enumerate(loads):
            name = "seats" if len(self.problem.capacities) == 1 else f"resource {resource}"
            yield f"{name}: {held:,.0f} held for {capacity:,.0f}, and {shows:,.1f} should show"
        yield f"{self.view.cancelled[self.env_index].sum():,.0f} cancelled so far"

    def draw(self, figure: "Figure") -> None:
        capacities = self.problem.capacities
        view = self.view
        env_index = self.env_index
        by_resource, by_product = panels(figure, self.headline, 2)
        resources = np.arange(len(capacities))
        products = np.arange(len(self.problem.fares))
        held, shows = self._loads()
        by_resource.bar(resources, held, color=FAINT, label="held")
        by_resource.bar(resources, shows, color=MAIN, label="to show")
        by_resource.hlines(capacities, resources - 0.5, resources + 0.5, "black", label="capacity")
        by_resource.set(xlabel="resource", ylabel="units")
        by_product.bar(products, view.seen[env_index], color=FAINT, label="seen")
        by_product.bar(products, view.sold[env_index], color=ACCENT, label="cancelled")
        by_product.bar(products, view.held[env_index], color=MAIN, label="held")
        by_product.set(xlabel="product", ylabel="requests")
        finish_bars(by_resource, by_product)
