"""What an agent sees of a batch of protection episodes."""

import numpy as np

from rmgym.core.agent import View
from rmgym.core.arrays import Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.tasks.protection.observation import encode
from rmgym.tasks.protection.problem import ProtectionProblem


class ProtectionView(View):
    """Its names are those of a booking view, so that one policy can play both games."""

    def __init__(
        self,
        problem: ProtectionProblem,
        stage: Ints,
        remaining: Floats,
        sold: Floats,
        sold_out: Bools,
        episodes: Ints,
        keys: Keys,
        done: Bools,
    ) -> None:
        super().__init__(episodes, keys, done, None)
        self._problem = problem
        self._stage = stage
        self._remaining = remaining
        self._sold = sold
        self._sold_out = sold_out

    @property
    def step(self) -> Ints:
        return read_only(self._stage)

    @property
    def product(self) -> Ints:
        """The stage that is about to sell, or -1 after the last."""
        return read_only(np.where(self._done, -1, self._stage))

    @property
    def fare(self) -> Floats:
        return read_only(np.where(self._done, 0.0, self._problem.fares[self.product]))

    @property
    def remaining(self) -> Floats:
        """The capacity left, as one column."""
        return read_only(self._remaining)

    @property
    def sold(self) -> Floats:
        """What each stage has sold. Demand that was turned away is not seen."""
        return read_only(self._sold)

    @property
    def sold_out(self) -> Bools:
        """Whether each past stage sold all that it was offered, which hides its demand."""
        return read_only(self._sold_out)

    def observation(self) -> Observations:
        sales = self._sold, self._sold_out
        return encode(self._problem, self._stage, self.fare, self._remaining, *sales)
