"""What an agent sees of a batch of pricing episodes: sales, and never what anyone would pay."""

from rmgym.core.agent import View
from rmgym.core.arrays import Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.tasks.pricing.problem import PricingProblem
from rmgym.tasks.pricing.state import PricingState


class PricingView(View):
    def __init__(
        self,
        problem: PricingProblem,
        state: PricingState,
        episodes: Ints,
        keys: Keys,
        done: Bools,
        mask: Bools | None,
    ) -> None:
        super().__init__(episodes, keys, done, mask)
        self._encoder, self._state = problem.encoder, state

    @property
    def step(self) -> Ints:
        """The period, from 0."""
        return read_only(self._state.step)

    @property
    def remaining(self) -> Ints:
        """The units left."""
        return read_only(self._state.remaining)

    @property
    def tries(self) -> Floats:
        """The periods in which each of `problem.prices.levels` was posted, with stock to sell."""
        return read_only(self._with_history().tries)

    @property
    def sales(self) -> Floats:
        """The sales in those periods."""
        return read_only(self._with_history().sales)

    @property
    def posterior(self) -> Floats:
        """The probability of each of the forecast's components, given the prices and sales."""
        return read_only(self._with_history().posterior)

    def observation(self) -> Observations:
        return self._encoder.encode(self._with_history())

    def _with_history(self) -> PricingState:
        return self._state
