"""The validated arguments of OnlineAllocation and TradingCycles, and the games that they set up.

In both games, agents (people) rank objects and each gets at most one. A market is one set of
rankings. A tenant is an agent who owns an object from the start. An object with several places (a
capacity above one) is played as one object for each place.
"""

from abc import abstractmethod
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
from rmgym.tasks.allocation.lottery import MAX_ORDERS, Lottery, Setup
from rmgym.tasks.allocation.online import OnlineGame
from rmgym.tasks.allocation.preferences.kinds import AnyKind, FixedKind, UniformKind
from rmgym.tasks.allocation.preferences.places import as_objects, tenants_in_places
from rmgym.tasks.allocation.preferences.sources import NONE, Preferences
from rmgym.tasks.allocation.problem import (
    AllocationProblem,
    OnlineProblem,
    TradingProblem,
    group_table,
    positions_in,
    tenant_table,
)
from rmgym.tasks.allocation.trading import TradingGame

# The most orders of the agents (6!) to enumerate, unless a thorough answer is asked for.
_QUICK_ORDERS = 720
# Past this many pairs of an agent and an object, the regret reward is too slow for evaluation.
_MAX_PAIRS_TRACED = 100_000


class AllocationTask(Task, HasExactValues, Auditable):
    """What both games share: `preferences`, audits, and exact values on a fixed market."""

    family = "allocation"

    preferences: AnyKind = Field(default={"kind": "mallows"})  # type: ignore[assignment]

    @model_validator(mode="after")
    def _check_that_parts_agree(self) -> Self:
        _ = self.setup
        return self

    @cached_property
    def source(self) -> Preferences:
        """The preferences that markets are drawn from."""
        with error_context("preferences"):
            return self.preferences.build()

    @property
    @abstractmethod
    def setup(self) -> Setup:
        """The game's class, its problem and its preferences."""

    @property
    def problem(self) -> AllocationProblem:
        return self.setup.problem

    @property
    def _sizes(self) -> tuple[int, int, float]:
        """The first fields of an AllocationProblem: agents, objects and the greatest utility."""
        source = self.source
        scores, scale = source.worth
        return source.agents, source.objects, float(scores.max() / scale) or 1.0

    @property
    def bytes_per_episode(self) -> int:
        source = self.source
        # For each agent and object: an int16 rank, a float64 score and a float64 weight.
        market = source.agents * (18 * source.objects + 16 * source.length)
        return 100 + 64 * (source.agents + source.objects) + market * (source.given is None)

    @property
    def notes(self) -> list[str]:
        return getattr(self.preferences, "notes", None) or []

    def _game(self, num_envs: int, reward: Reward) -> Game:
        return self.setup.game_type(
            self.problem, self.source, num_envs, reward, self.setup.arrivals
        )

    def adversary(self, lower: object, upper: object) -> Adversary:
        refuse_bounds(lower, upper)
        return AllocationAdversary(self.setup, self.preferences.model_dump(exclude_none=True))

    def lottery(self, agent: Agent) -> Lottery:
        """Return the probability of each matching of agents to objects, whatever their places."""
        merged: Lottery = {}
        for places, probability in self.setup.lottery(agent, self._only_market, MAX_ORDERS).items():
            matching = tuple(as_objects(np.array(places), self.source.object_of).tolist())
            merged[matching] = merged.get(matching, 0) + probability
        return merged

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        if agent.depends_on == "unknown" and not thorough:
            raise NotExactError("its decisions may depend on more than the present state")
        max_orders = MAX_ORDERS if thorough else _QUICK_ORDERS
        return self.setup.expected_welfare(agent, self._only_market, max_orders)

    def exact_hindsight(self, thorough: bool) -> float | None:
        return None if self.source.given is None else first_hindsight(self)

    @property
    def _only_market(self) -> Ints:
        """The rankings, if they are fixed."""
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
        if isinstance(kind, FixedKind) and kind.forecast:
            with error_context("preferences.forecast"):
                forecast = kind.forecast.build()
                if forecast.objects != source.objects:
                    raise InputError(f"has {forecast.objects} objects, not {source.objects}")
        if isinstance(kind, FixedKind) and kind.arrivals:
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
        """Turn the keys into strings, as in a saved scenario, and check that each is a number."""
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
            precedence = positions_in(self.priorities, "priorities", groups, "group")[rows]
        tables = map(read_only, (tenant_of, group_of, precedence, self.source.fewest_ranked()))
        return Setup(TradingGame, TradingProblem(*self._sizes, *tables), self.source)

    @property
    def is_regret_reward_slow(self) -> bool:
        return self.source.agents * self.source.objects > _MAX_PAIRS_TRACED
