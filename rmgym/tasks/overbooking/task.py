"""The arguments of Overbooking."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from rmgym.core import limits
from rmgym.core.agent import Agent
from rmgym.core.capabilities import HasExactValues, HasForecast, with_forecast_as_demand
from rmgym.core.game import Game, Reward, Task
from rmgym.core.params import Amount, Row, Whole, by_depth
from rmgym.lp import PackingSolver
from rmgym.tasks.booking.demand.kinds import AnyKind
from rmgym.tasks.booking.request_buffer import REQUEST
from rmgym.tasks.booking.task import Fares, Network
from rmgym.tasks.overbooking import exact
from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.rules import OverbookingGame
from rmgym.tasks.overbooking.shows import Terms
from rmgym.tasks.totals.kinds import Scale, per_class

_Units = Annotated[Whole, Field(le=limits.UNITS)]
_Share = Annotated[Amount, Field(le=1)]
_Large = Annotated[Amount, Field(le=limits.FARE)]
_Shares = Annotated[float | list[float], by_depth(_Share, Row[_Share])]
_Amounts = Annotated[float | list[float], by_depth(_Large, Row[_Large])]

_DEMAND: Any = {"kind": "periods", "horizon": 80, "probabilities": [0.08, 0.15, 0.3]}


class Overbooking(Task, HasForecast, HasExactValues):
    """Bookings that may cancel or not show, on a leg or a network."""

    env_id = "rmgym/Overbooking-v0"
    family = "overbooking"
    hindsight_is_loose = True

    capacities: Annotated[Row[_Units], Field(max_length=limits.RESOURCES)] = [20]
    fares: Fares = [300, 200, 100]
    #: By default there is one resource, of which every product takes one unit.
    usage: Row[Row[_Units]] | None = None
    demand: AnyKind = _DEMAND
    forecast: AnyKind | None = None
    scale: Scale | None = None
    cancel_rate: _Amounts = 0.004
    no_show: _Shares = 0.1
    refund: _Shares = 0.8
    denial_cost: _Amounts = 450

    @model_validator(mode="after")
    def _check_that_parts_agree(self) -> Self:
        _ = self.problem
        return self

    @cached_property
    def _network(self) -> Network:
        given = {key: each for key, each in self.as_given().items() if key in Network.model_fields}
        usage = self.usage or [[1] * len(self.fares)]
        shared = {"capacities": self.capacities, "fares": self.fares, "usage": usage}
        return Network.parse({"demand": _DEMAND} | given | shared)

    @cached_property
    def problem(self) -> OverbookingProblem:
        terms = (per_class(key, getattr(self, key), len(self.fares)) for key in Terms._fields)
        return OverbookingProblem(self._network.problem, Terms(*terms))

    @property
    def bytes_per_episode(self) -> int:
        resources, products = len(self.capacities), len(self.fares)
        buffer = (REQUEST.itemsize + 24) * (self._network.source.most_requests + 1)
        return (
            buffer
            + 64 * (resources + products)
            + 4 * PackingSolver.bytes_per_slot(resources, products)
        )

    @property
    def follows_forecast(self) -> bool:
        return self._network.follows_forecast

    @property
    def notes(self) -> list[str]:
        foresight = "Hindsight knows who will not show, so no policy comes near it"
        return [foresight, *self._network.notes]

    def on_forecast(self) -> Self:
        return (
            self if self._network.on_forecast() is self._network else with_forecast_as_demand(self)
        )

    def _game(self, size: int, reward: Reward) -> Game:
        return OverbookingGame(self.problem, self._network.source, size, reward)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        return exact.expected_value(self.problem, self._network.source, agent, thorough)

    def exact_hindsight(self, thorough: bool) -> float | None:
        return exact.expected_hindsight(self.problem, self._network.source)
