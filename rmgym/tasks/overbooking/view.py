"""What an agent sees of a batch of overbooking episodes: what is held, and never a fate."""

from rmgym.core.arrays import Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.tasks.booking import BookingView
from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.state import OverbookingState


class OverbookingView(BookingView):
    """`remaining` and `fits` count what is held. `mask` allows any request."""

    def __init__(
        self,
        problem: OverbookingProblem,
        state: OverbookingState,
        episodes: Ints,
        keys: Keys,
        done: Bools,
        mask: Bools,
    ) -> None:
        booking = state.as_booking(state.remaining)
        super().__init__(problem.booking, booking, episodes, keys, done, mask)
        self._encoder, self._whole = problem.encoder, state

    @property
    def fits(self) -> Bools:
        """Whether accepting would leave no more held than the capacity."""
        return read_only(self._whole.fits[:, 1])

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
