"""The arguments of the environment Overbooking, and their checks."""

from functools import cached_property
from typing import Annotated, Any

from rmgym.core import Agent, Game, Reward, Row, by_depth
from rmgym.lp import PackingSolver
from rmgym.tasks.booking import Network
from rmgym.tasks.common import (
    REQUEST,
    SHOW_TALLIES,
    AnyKind,
    Capacities,
    Demand,
    Fare,
    Fares,
    ForecastTask,
    Scale,
    Share,
    Usage,
    per_class,
)
from rmgym.tasks.overbooking import exact
from rmgym.tasks.overbooking.fates import CancellationTerms
from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.rules import OverbookingGame

_Shares = Annotated[float | list[float], by_depth(Share, Row[Share])]
_Amounts = Annotated[float | list[float], by_depth(Fare, Row[Fare])]

_DEMAND: Any = {"kind": "periods", "horizon": 80, "probabilities": [0.08, 0.15, 0.3]}


class Overbooking(ForecastTask):
    """Bookings that may cancel or not show, on a leg or a network."""

    env_id = "rmgym/Overbooking-v0"
    family = "overbooking"
    tallies = SHOW_TALLIES
    hindsight_is_loose = True

    capacities: Capacities = [20]
    fares: Fares = [300, 200, 100]
    #: By default there is one resource, of which every product takes one unit.
    usage: Usage | None = None
    demand: AnyKind = _DEMAND
    forecast: AnyKind | None = None
    scale: Scale | None = None
    #: These four are the `CancellationTerms`. Each is one number, or one for each product.
    cancel_rate: _Amounts = 0.004
    no_show: _Shares = 0.1
    refund: _Shares = 0.8
    denial_cost: _Amounts = 450

    @cached_property
    def _network(self) -> Network:
        """The same task without cancellations, which checks the arguments that the two share."""
        given = {key: each for key, each in self.as_given().items() if key in Network.model_fields}
        usage = self.usage or [[1] * len(self.fares)]
        shared = {"capacities": self.capacities, "fares": self.fares, "usage": usage}
        return Network.parse({"demand": _DEMAND} | given | shared)

    @cached_property
    def problem(self) -> OverbookingProblem:
        terms = (
            per_class(key, getattr(self, key), len(self.fares)) for key in CancellationTerms._fields
        )
        return OverbookingProblem(self._network.problem, CancellationTerms(*terms))

    @property
    def bytes_per_episode(self) -> int:
        resources = len(self.capacities)
        products = len(self.fares)
        buffer = (REQUEST.itemsize + 24) * (self.source.most_requests + 1)
        return (
            buffer
            + 64 * (resources + products)
            + 4 * PackingSolver.bytes_per_env(resources, products)
        )

    @property
    def source(self) -> Demand:
        return self._network.source

    @property
    def is_misled(self) -> bool:
        return self._network.is_misled

    @property
    def notes(self) -> list[str]:
        return ["Hindsight knows who will not show, so no policy comes near it", *super().notes]

    def _game(self, num_envs: int, reward: Reward) -> Game:
        return OverbookingGame(self.problem, self.source, num_envs, reward)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        return exact.expected_value(self.problem, self.source, agent, thorough)

    def exact_hindsight(self, thorough: bool) -> float | None:
        return exact.expected_hindsight(self.problem, self.source)
