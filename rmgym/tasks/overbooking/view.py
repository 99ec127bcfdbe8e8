"""What agents and reports see of a batch of overbooking episodes.

A booking is *held* from its sale until it cancels. Nothing here reveals which of the held bookings
will cancel or not show.
"""

from collections.abc import Iterator

import numpy as np

from rmgym.core import (
    ACCENT,
    FAINT,
    MAIN,
    Array,
    Bools,
    Figure,
    Floats,
    Ints,
    Observations,
    read_only,
)
from rmgym.system import money
from rmgym.tasks.booking import BookingView, RequestQuestions
from rmgym.tasks.common import ACCEPT, Scene, Shown, finish_bars, panels
from rmgym.tasks.overbooking.problem import OverbookingProblem, OverbookingState


class OverbookingView(BookingView):
    """The current state of each episode, unscaled, as read-only arrays with one row per env.

    `remaining` and `fits` count every booking held as if it will show. `mask` allows accepting any
    request, even one that does not fit.
    """

    #: The bookings on hand, with one column per product.
    held = Shown[Floats]()

    @property
    def cancelled(self) -> Floats:
        """The bookings that have cancelled so far, with one column per product."""
        return read_only(self.sold - self.held)

    def observation_in(self, problem: object) -> Observations:
        return self.observation()


def made_up_view(problem: OverbookingProblem, state: OverbookingState) -> OverbookingView:
    """Return the view of a made-up state, after setting its units left from its bookings held."""
    state.remaining[:] = problem.capacities - state.held @ problem.usage.T
    problem.booking.mark_what_fits(state)
    # The mask allows both actions, because a request may be accepted even if it does not fit.
    return OverbookingView(problem, state, mask=np.ones_like(state.allowed))


class OverbookingScene(Scene[OverbookingProblem]):
    """One env's present, rendered as text or as an image."""

    @property
    def headline(self) -> str:
        problem = self.problem
        time, fare, _, product, _ = self.state.request
        # After refunds, only a rounding error may be left. `scale` lets `money` judge what is tiny.
        revenue = money(self.value, scale=problem.fares.max())
        status = f"time {time:.6g} of {problem.horizon:.7g}, net revenue {revenue}"
        if product < 0:
            return f"{status}\nno more requests"
        warning = "" if self.state.allowed[ACCEPT] else ", which would overbook"
        return f"{status}\nrequest for product {product} at {money(fare)}{warning}"

    def _loads(self) -> tuple[Array, Array]:
        """Return the units held of each resource, and those expected to show."""
        shows = self.state.held * self.problem.show_probability(self.state.request["time"])
        return self.problem.usage @ self.state.held, self.problem.usage @ shows

    def lines(self) -> Iterator[str]:
        loads = zip(self.problem.capacities, *self._loads(), strict=True)
        for resource, (capacity, held, shows) in enumerate(loads):
            name = "seats" if len(self.problem.capacities) == 1 else f"resource {resource}"
            yield f"{name}: {held:,.0f} held for {capacity:,.0f}, and {shows:,.1f} should show"
        yield f"{(self.state.sold - self.state.held).sum():,.0f} cancelled so far"

    def draw(self, figure: Figure) -> None:
        capacities = self.problem.capacities
        by_resource, by_product = panels(figure, self.headline, 2)
        resources = np.arange(len(capacities))
        products = np.arange(len(self.problem.fares))
        held, shows = self._loads()
        by_resource.bar(resources, held, color=FAINT, label="held")
        by_resource.bar(resources, shows, color=MAIN, label="to show")
        by_resource.hlines(capacities, resources - 0.5, resources + 0.5, "black", label="capacity")
        by_resource.set(xlabel="resource", ylabel="units")
        by_product.bar(products, self.state.seen, color=FAINT, label="seen")
        by_product.bar(products, self.state.sold, color=ACCENT, label="cancelled")
        by_product.bar(products, self.state.held, color=MAIN, label="held")
        by_product.set(xlabel="product", ylabel="requests")
        finish_bars(by_resource, by_product)


class LimitQuestions(RequestQuestions):
    """Made-up states that find an agent's booking limit: the most bookings that it will hold.

    A *question* is a made-up state in which the agent is asked to decide on a request. Its *level*
    is the number of bookings held of the requested product. On a single leg (one resource, one unit
    per booking), the made-up state holds no bookings of other products.
    """

    control = "booking_limit"

    def __init__(self, problem: OverbookingProblem, state: OverbookingState) -> None:
        top = 3 * problem.capacities.max() + 10  # the most bookings held that are asked about
        super().__init__(problem.booking, state, np.array([top]))
        self._problem = problem

    def view(self, time: float, asked: Ints, keeps_level: bool = False) -> OverbookingView:
        state, products, _ = self._with_requests(time, asked)
        cancelled = state.sold - state.held
        if not keeps_level:
            # Clear all bookings on a single leg, and keep them on a network.
            state.held[:] *= not self._problem.booking.is_single_leg
            state.held[np.arange(len(asked)), products] = self.level[asked]
        state.sold[:] = state.held + cancelled
        return made_up_view(self._problem, state)

    def answers(self, view: OverbookingView, actions: Array) -> Floats:
        return 1.0 * actions

    def answers_by(self, view: OverbookingView, controls: Floats) -> Floats:
        return np.asarray(1.0 * (view.held.sum(axis=1) < self._for_requests(view, controls)))

    def _control(self, levels: Floats, answers: Floats) -> tuple[Floats, Bools]:
        """Return each row's booking limit, and whether the agent accepts at every level below it.

        The limit is one more than the highest level at which the agent accepts. It is infinite if
        the agent still accepts at the last level asked about.
        """
        limit = (answers * (levels + 1)).max(axis=1)
        return np.where(answers[:, -1], np.inf, limit), answers.sum(axis=1) == limit
