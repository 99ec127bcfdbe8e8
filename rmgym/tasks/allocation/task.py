"""The arguments of OnlineAllocation and TradingCycles."""

from abc import abstractmethod
from collections import defaultdict
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rmgym.core import (
    Adversary,
    Agent,
    Auditable,
    CostlyRegretReward,
    Game,
    HasExactValues,
    InputError,
    Ints,
    Items,
    NotExactError,
    Reward,
    Row,
    Task,
    Whole,
    by_depth,
    error_context,
    first_hindsight,
    read_only,
    refuse_bounds,
    require_length,
)
from rmgym.tasks.allocation.adversary import AllocationAdversary
from rmgym.tasks.allocation.lottery import (
    MAX_ORDERS,
    Matching,
    Setup,
    exact_lottery,
    mean_utilities,
)
from rmgym.tasks.allocation.online import OnlineGame, OnlineProblem
from rmgym.tasks.allocation.preferences.kinds import AnyKind, FixedKind, UniformKind
from rmgym.tasks.allocation.preferences.places import as_objects, tenants_in_places
from rmgym.tasks.allocation.preferences.sources import NONE, Preferences
from rmgym.tasks.allocation.problem import AllocationProblem
from rmgym.tasks.allocation.trading import TradingGame, TradingProblem
from rmgym.tasks.allocation.trading.problem import group_table, places_in, tenant_table

_QUICK_ORDERS = 720
# The network that shares its weights works on every pair, and past this takes many minutes.
_MAX_PAIRS_TRACED = 100_000


class AllocationTask(Task, HasExactValues, Auditable):
    family = "allocation"

    preferences: AnyKind = Field(default={"kind": "mallows"})  # type: ignore[assignment]

    @model_validator(mode="after")
    def _check_that_parts_agree(self) -> Self:
        _ = self.setup
        return self

    @cached_property
    def source(self) -> Preferences:
        """What markets are drawn from."""
        with error_context("preferences"):
            return self.preferences.build()

    @property
    @abstractmethod
    def setup(self) -> Setup: ...

    @property
    def problem(self) -> AllocationProblem:
        return self.setup.problem

    @property
    def _sizes(self) -> tuple[int, int, float]:
        source = self.source
        return (
            source.agents,
            source.objects,
            float(source.worth.scores.max() / source.worth.scale) or 1.0,
        )

    @property
    def bytes_per_episode(self) -> int:
        source = self.source
        market = source.agents * (18 * source.objects + 16 * source.length)
        return 100 + 64 * (source.agents + source.objects) + market * (source.given is None)

    @property
    def notes(self) -> list[str]:
        return getattr(self.preferences, "notes", None) or []

    def _game(self, size: int, reward: Reward) -> Game:
        return self.setup.game_type(self.problem, self.source, size, reward, self.setup.arrivals)

    def adversary(self, lower: object, upper: object) -> Adversary:
        refuse_bounds(lower, upper)
        return AllocationAdversary(self.setup, self.preferences.model_dump(exclude_none=True))

    def lottery(self, agent: Agent, most_orders: int = MAX_ORDERS) -> dict[Matching, Fraction]:
        """Return the probability of each matching of agents to objects, whatever their places."""
        merged: defaultdict[Matching, Fraction] = defaultdict(Fraction)
        for places, share in exact_lottery(
            self.setup, agent, self._only_market, most_orders
        ).items():
            merged[tuple(as_objects(np.array(places), self.source.object_of).tolist())] += share
        return dict(merged)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        if agent.depends_on == "unknown" and not thorough:
            raise NotExactError("its decisions may depend on more than the present state")
        most_orders = MAX_ORDERS if thorough else _QUICK_ORDERS
        lottery = exact_lottery(self.setup, agent, self._only_market, most_orders)
        return float(sum(mean_utilities(self.setup, self._only_market, lottery)))

    def exact_hindsight(self, thorough: bool) -> float | None:
        return None if self.source.given is None else first_hindsight(self)

    @property
    def _only_market(self) -> Ints:
        if self.source.given is None:
            raise NotExactError("its preferences are random, and only fixed ones can be enumerated")
        return np.asarray(self.source.given[0])


class OnlineAllocation(AllocationTask):
    """Agents arrive in random order, and each is given an object, or none, at once."""

    env_id = "rmgym/OnlineAllocation-v0"

    @cached_property
    def setup(self) -> Setup:
        kind = self.preferences
        source = self.source
        forecast = source if isinstance(kind, UniformKind) else None
        arrivals = None
        if isinstance(kind, FixedKind) and kind.forecast is not None:
            with error_context("preferences.forecast"):
                forecast = kind.forecast.build()
                if forecast.objects != source.objects:
                    raise InputError(f"has {forecast.objects} objects, not {source.objects}")
        if isinstance(kind, FixedKind) and kind.arrivals is not None:
            if sorted(kind.arrivals) != list(range(source.agents)):
                raise InputError("preferences.arrivals should list each agent once")
            arrivals = np.array([kind.arrivals])
        no_tenants = read_only(np.full(source.objects, NONE))
        return Setup(
            OnlineGame, OnlineProblem(*self._sizes, no_tenants, forecast), source, arrivals
        )


class TradingCycles(AllocationTask, CostlyRegretReward):
    """Top trading cycles, with the owner of each ownerless object to be named."""

    env_id = "rmgym/TradingCycles-v0"
    tables_by_name = ("tenants",)

    tenants: dict[str, Annotated[Any, by_depth(Whole, Items[Whole])]] = {}
    groups: Items[Row[Whole]] = []
    priorities: Row[Row[Whole]] | None = None

    @field_validator("tenants", mode="before")
    @classmethod
    def _spell_agents_as_json_does(cls, tenants: Any) -> Any:
        if not isinstance(tenants, dict):
            raise InputError("should be a table from agent to object, as in {2 = 0}")
        spelt = {str(agent): items for agent, items in tenants.items()}
        for agent in spelt:
            if not (agent.isascii() and agent.isdigit() and len(agent) < 10):
                raise InputError(f"{agent!r} is not an agent's number")
        if len({int(agent) for agent in spelt}) < len(tenants):
            raise InputError("an agent is given twice; give it a list of objects")
        return spelt

    @cached_property
    def setup(self) -> Setup:
        agents, objects, _ = self._sizes
        for key in ("arrivals", "forecast"):
            if getattr(self.preferences, key, None) is not None:
                raise InputError(f"preferences.{key} is for OnlineAllocation; here all are present")
        owned = {int(agent): np.atleast_1d(items).tolist() for agent, items in self.tenants.items()}
        object_of = self.source.object_of
        if object_of is not None:
            owned = tenants_in_places(owned, object_of)
        tenant_of = tenant_table(owned, agents, objects)
        group_of = group_table(self.groups, agents)
        groups = int(group_of.max()) + 1
        precedence = np.tile(np.arange(groups), (objects, 1))
        if self.priorities is not None:
            rows = np.arange(objects) if object_of is None else object_of
            if object_of is None or len(self.priorities) <= rows[-1]:
                require_length("priorities", self.priorities, int(rows[-1]) + 1, "objects")
            precedence = places_in(self.priorities, "priorities", groups, "group")[rows]
        tables = map(read_only, (tenant_of, group_of, precedence, self.source.fewest_ranked()))
        return Setup(TradingGame, TradingProblem(*self._sizes, *tables), self.source)

    @property
    def is_regret_reward_slow(self) -> bool:
        return self.source.agents * self.source.objects > _MAX_PAIRS_TRACED
