"""What an agent sees of a batch of booking episodes, in exact numbers."""

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints, read_only
from rmgym.system import money
from rmgym.tasks.booking.fairness import fair_range
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import ACCEPT, SellingView, Shown, Snapshot


class BookingView(SellingView[BookingProblem, BookingState]):
    #: When the request arrives, from 0 to the horizon.
    time = Shown[Floats]("request", "time")
    #: The product asked for, or -1 if there is no request.
    product = Shown[Array]("request", "product")
    fare = Shown[Floats]("request", "fare")
    #: How much is asked for: 1, or perhaps less where requests are divisible.
    units = Shown[Floats]("request", "units")
    #: The state of Markov demand; 0 for other kinds.
    state = Shown[Array]("request", "state")
    #: The units left, a column a resource.
    remaining = Shown[Floats]()
    #: The requests accepted so far, a column a product.
    sold = Shown[Floats]()
    #: The requests so far, this one included, a column a product.
    seen = Shown[Ints]()

    @property
    def fits(self) -> Bools:
        """Whether the request can be accepted."""
        return read_only(self._state.allowed[:, ACCEPT])

    @property
    def asked(self) -> Floats:
        """The units of those requests, which differ from `seen` only if they are divisible."""
        state = self._state
        return read_only(state.asked if self._problem.divisible else state.seen.astype(np.float64))

    @property
    def safe_range(self) -> Floats | None:
        """The least and the most units that keep the guarantee, as two columns; None with none."""
        guarantee = self._problem.guarantee
        return None if guarantee is None else read_only(guarantee.safe_range(self._state))

    @property
    def fair_range(self) -> Floats:
        """The highest fare rejected and the lowest accepted; fairness leaves a choice between."""
        return read_only(fair_range(self._state, self._problem.fares.copy()))


def snapshot(problem: BookingProblem, view: BookingView, env_index: int, value: float) -> Snapshot:
    product = view.product[env_index]
    time = view.time[env_index]
    named = "" if problem.fare_range else f" for product {product}"
    return Snapshot(
        status=f"time {time:.6g} of {problem.horizon:.7g}, revenue {money(value)}",
        request=None if product < 0 else f"request{named} at {money(view.fare[env_index])}",
        fits=view.fits[env_index],
        capacities=problem.capacities,
        remaining=view.remaining[env_index],
        asked=problem.usage[:, product] * view.units[env_index],
        classes="product",
        seen=view.seen[env_index],
        sold=view.sold[env_index],
    )
