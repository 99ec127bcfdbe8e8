"""The arguments of the booking environments."""

from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rmgym.core import limits
from rmgym.core.arrays import Floats
from rmgym.core.errors import InputError
from rmgym.core.files import blaming
from rmgym.core.game import Game, Reward, Task
from rmgym.core.params import Amount, Row, Whole
from rmgym.lp import PackingSolver
from rmgym.tasks.booking.demand import Demand
from rmgym.tasks.booking.demand.kinds import AnyKind
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.rules import BookingGame
from rmgym.tasks.booking.tape import REQUEST

_Units = Annotated[Whole, Field(le=limits.UNITS)]
_Fares = Annotated[Row[Annotated[Amount, Field(le=limits.FARE)]], Field(max_length=limits.PRODUCTS)]


def _default(**demand: Any) -> Any:
    return Field(default=demand)


class BookingTask(Task):
    fares: _Fares
    demand: AnyKind

    @abstractmethod
    def _resources(self) -> tuple[Floats, Floats]:
        """Return the capacities and the usage matrix."""

    @property
    def _whole_hindsight(self) -> bool:
        return True

    @model_validator(mode="after")
    def _check_that_parts_agree(self) -> Self:
        forecast = self.problem.forecast
        if forecast is not None:
            cells = forecast.outlook_times * forecast.states * len(self.problem.capacities)
            limits.require_at_most(cells, limits.TABLE_CELLS, "periods × states × resources")
        return self

    @cached_property
    def source(self) -> Demand:
        """The demand that episodes are drawn from. Agents are not given it."""
        with blaming("demand"):
            return self.demand.build(np.array(self.fares))

    @cached_property
    def problem(self) -> BookingProblem:
        capacities, usage = self._resources()
        fares = np.array(self.fares)
        return BookingProblem(capacities, fares, usage, self.source.horizon, self.source.forecast)

    @property
    def bytes_per_episode(self) -> int:
        resources, products = len(self.problem.capacities), len(self.fares)
        tape = REQUEST.itemsize * (self.source.most_requests + 1)
        return (
            tape + 32 * (resources + products) + PackingSolver.bytes_per_slot(resources, products)
        )

    def _game(self, size: int, reward: Reward) -> Game:
        return BookingGame(self.problem, self.source, size, reward, self._whole_hindsight)


class SingleLeg(BookingTask):
    """Seats on one flight, sold to fare classes."""

    env_id = "rmgym/SingleLeg-v0"

    capacity: _Units = 15
    fares: _Fares = [100, 50]
    demand: AnyKind = _default(kind="periods", horizon=50, probabilities=[0.3, 0.3])

    def _resources(self) -> tuple[Floats, Floats]:
        return np.array([self.capacity], np.float64), np.ones((1, len(self.fares)))


class Network(BookingTask):
    """Products that each use several resources."""

    env_id = "rmgym/Network-v0"

    # Section 6.2 of Bumpensanti and Wang (2020), at T = 500.
    capacities: Annotated[Row[_Units], Field(max_length=limits.RESOURCES)] = [500, 500, 500, 500]
    fares: _Fares = [10, 3, 6, 1, 2]
    usage: Row[Row[_Units]] = [[1, 0, 1, 0, 0], [0, 1, 0, 1, 1], [1, 1, 0, 0, 0], [0, 0, 0, 0, 1]]
    demand: AnyKind = _default(kind="poisson", horizon=500, rates=[1, 1, 1, 1, 1])
    hindsight: Literal["exact", "lp"] = "exact"

    @property
    def _whole_hindsight(self) -> bool:
        return self.hindsight == "exact"

    def _resources(self) -> tuple[Floats, Floats]:
        if len(self.usage) != len(self.capacities):
            raise InputError(
                f"usage has {len(self.usage)} rows, but capacities has {len(self.capacities)}"
                " entries; usage needs a row a resource and a column a product"
            )
        for resource, row in enumerate(self.usage):
            if len(row) != len(self.fares):
                raise InputError(
                    f"usage[{resource}] has length {len(row)},"
                    f" but the number of fares is {len(self.fares)}"
                )
        return np.array(self.capacities, np.float64), np.array(self.usage, np.float64)
