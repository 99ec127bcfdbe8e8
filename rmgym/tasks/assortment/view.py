"""What an agent sees of a batch of assortment episodes: sales, and never a customer."""

from rmgym.core.agent import View
from rmgym.core.arrays import Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.tasks.assortment.problem import AssortmentProblem
from rmgym.tasks.assortment.state import AssortmentState


class AssortmentView(View):
    def __init__(
        self,
        problem: AssortmentProblem,
        state: AssortmentState,
        episodes: Ints,
        keys: Keys,
        done: Bools,
    ) -> None:
        super().__init__(episodes, keys, done, None)
        self._encoder, self._state = problem.encoder, state

    @property
    def step(self) -> Ints:
        """The period, from 0."""
        return read_only(self._state.step)

    @property
    def remaining(self) -> Floats:
        """The units left, a column a resource."""
        return read_only(self._state.remaining)

    @property
    def fits(self) -> Bools:
        """Whether there is room for each product. One that does not fit is not shown."""
        return read_only(self._state.fits)

    @property
    def sold(self) -> Floats:
        """The sales so far, a column a product."""
        return read_only(self._state.sold)

    @property
    def last_sale(self) -> Ints:
        """The product that the last period sold, or -1."""
        return read_only(self._state.last_sale)

    @property
    def posterior(self) -> Floats:
        """The probability of each of the forecast's components, given the offers and sales."""
        return read_only(self._state.posterior)

    def observation(self) -> Observations:
        return self._encoder.encode(self._state)
