"""The arguments of the ProtectionLevels environment, its exact expectations, and its adversary.

Capacity is sold in *stages*, each to one group of customers at one fare. Before each stage the
agent sets a *protection level*: the capacity that it holds back for later stages. The *adversary*
serves an audit, which searches for the demand on which an agent does worst.

Demand may be a table of past samples, with one row per episode. Agents then learn from its first
rows, and are evaluated on the later ones.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from rmgym.core import (
    Adversary,
    Agent,
    Auditable,
    Budget,
    CutFromData,
    Floats,
    Game,
    InputError,
    NotExactError,
    Reward,
    Rng,
    Script,
    StrDict,
    certain_actions,
    error_context,
    limits,
    require_no_memory,
)
from rmgym.tasks.common import (
    DivisibleUnits,
    Fares,
    ForecastTask,
    Samples,
    Scale,
    TotalsDistribution,
    bounds_in_words,
    extreme_profiles,
    resolved_bounds,
    scale_factors,
)
from rmgym.tasks.protection.demand import AnyTotals, SampledTotals
from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.rules import ProtectionGame, RowsInTurn, scripted_game

# Up to this many stages, an audit tries every *corner*: every way of putting each stage's demand at
# its lower or its upper bound.
_MAX_STAGES_FOR_CORNERS = 10


class ProtectionLevels(ForecastTask, CutFromData, Auditable):
    """Capacity sold in stages, with an amount held back in each."""

    env_id = "rmgym/ProtectionLevels-v0"

    #: The units for sale. Sales need not be whole numbers.
    capacity: DivisibleUnits = 100
    #: The price per unit in each stage, in order of arrival.
    fares: Annotated[Fares, Field(max_length=limits.STAGES)] = [400, 700, 550, 1000]
    #: The distribution of each stage's total demand, in units.
    demand: AnyTotals = {"kind": "normal", "mean": [60, 30, 35, 20], "std": [18, 10, 12, 8]}
    #: The demand that agents are told to expect. By default it is `demand`.
    forecast: AnyTotals | None = None
    #: A factor on the true demand, which agents are not told.
    scale: Scale | None = None

    @property
    def _split(self) -> SampledTotals | None:
        """The demand table, if it holds samples whose later rows are kept for testing."""
        table = self.demand
        is_split = isinstance(table, SampledTotals) and table.training_rows < len(table.rows)
        return table if is_split else None

    @cached_property
    def _unscaled(self) -> TotalsDistribution:
        """The demand that agents may learn from, which leaves out any test rows."""
        with error_context("demand"):
            whole: TotalsDistribution = self.demand.distribution(len(self.fares))
        return self._split.training_part().distribution(len(self.fares)) if self._split else whole

    @cached_property
    def source(self) -> TotalsDistribution:
        source = self._unscaled
        if (table := self._split) and table.part == "test":
            source = Samples(np.array(table.rows[table.training_rows :]))
        factors = scale_factors(self.scale, len(self.fares))
        return source if factors is None else source.scaled(factors)

    @property
    def _forecast_differs(self) -> bool:
        """Whether `forecast` is given, and differs from `demand` in more than its `part`."""
        return self.forecast is not None and (
            self.forecast.model_dump(exclude={"part"}) != self.demand.model_dump(exclude={"part"})
        )

    @property
    def _told_instead(self) -> Any:
        """The table that agents are told in place of `demand`, or None."""
        inner = getattr(self.demand, "forecast", None)
        if inner and self.forecast:
            raise InputError("give forecast or demand.forecast, not both")
        return self.forecast if self._forecast_differs else inner

    @cached_property
    def problem(self) -> ProtectionProblem:
        forecast = self._unscaled
        if table := self._told_instead:
            with error_context("forecast" if self.forecast else "demand.forecast"):
                forecast = table.distribution(len(self.fares))
        return ProtectionProblem(self.capacity, np.array(self.fares), forecast)

    @property
    def episode_names(self) -> list[str] | None:
        if not (table := self._split) or table.part != "test":
            return None
        return [f"row {row}" for row in range(table.training_rows, len(table.rows))]

    @property
    def data_span(self) -> tuple[float, float] | None:
        if not (table := self._split):
            return None
        boundary = table.training_rows
        return (boundary, len(table.rows)) if table.part == "test" else (0, boundary)

    def on_forecast(self) -> Self:
        task = super().on_forecast()
        # Agents are told all the rows of a forecast, and so train on them all.
        return task._with_table(part="all") if self._forecast_differs and task._split else task

    def for_training(self) -> Self:
        return self._with_table(part="train") if self._split else self

    def for_evaluation(self, has_learner: bool, trained_until: float) -> Self:
        if not (table := self._split) or table.part is not None:
            return self
        # Move the split past the rows that an agent has trained on. The 0.5 makes sure that
        # rounding down in `training_rows` gives exactly `trained_until`.
        if trained_until > table.training_rows:
            return self._with_table(
                part="test", train_share=(trained_until + 0.5) / len(table.rows)
            )
        return self._with_table(part="test")

    def _with_table(self, **changes: object) -> Self:
        """Return this task with some keys of its demand table changed."""
        given = self.as_given()
        return self.parse(given | {"demand": given["demand"] | changes})

    @property
    def bytes_per_episode(self) -> int:
        return 100 + 40 * len(self.fares)

    @property
    def notes(self) -> list[str]:
        tables = [self.demand, self.forecast]
        notes = [note for table in tables for note in getattr(table, "notes", None) or []]
        if names := self.episode_names:
            notes.append(
                f"The episodes are the last {len(names):,} rows, each played once, and agents may"
                " learn from those before. Intervals take the rows as independent"
            )
        return [*notes, *super().notes]

    @property
    def is_misled(self) -> bool:
        return self._forecast_differs or scale_factors(self.scale, len(self.fares)) is not None

    def _game(self, num_envs: int, reward: Reward) -> Game:
        if self.episode_names and isinstance(self.source, Samples):
            return RowsInTurn(self.problem, self.source, num_envs, reward)
        return ProtectionGame(self.problem, self.source.draw, num_envs, reward)

    def adversary(self, lower: object, upper: object) -> Adversary:
        told = self._told_instead or (self._split.training_part() if self._split else self.demand)
        return ProtectionAdversary(self.problem, told.model_dump(exclude_none=True), lower, upper)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        if self.episode_names:
            raise NotExactError("the rows are only a sample of demand")
        require_no_memory(agent, thorough)
        game, probabilities = self._every_episode(thorough)
        while not game.done.all():
            game.step(certain_actions(agent, game.view()))
        return math.fsum(probabilities * game.value)

    def exact_hindsight(self, thorough: bool) -> float | None:
        try:
            game, probabilities = self._every_episode(thorough)
        except NotExactError:
            return None
        return math.fsum(probabilities * game.hindsight)

    def _every_episode(self, thorough: bool) -> tuple[Game, Floats]:
        """Return a started game with an env for each possible episode, and their probabilities."""
        if not isinstance(self.source, Samples):
            raise NotExactError("demand is continuous")
        rows = self.source.rows
        if self.source.is_independent:
            # Every combination of the amounts seen in each stage is a possible episode.
            by_stage = [np.unique(column, return_counts=True) for column in rows.T]
            amounts, counts = zip(*by_stage, strict=True)
            Budget(thorough).spend(math.prod(map(len, amounts)) * len(self.fares) * 2)
            probabilities = (np.array(list(product(*counts))) / len(rows)).prod(axis=1)
            rows = np.array(list(product(*amounts)))
        else:
            Budget(thorough).spend(rows.size)
            probabilities = np.full(len(rows), 1 / len(rows))
        game = scripted_game(self.problem, rows)
        game.start_all()
        return game, probabilities


class ProtectionAdversary(Adversary):
    """Chooses episodes for an audit, within bounds on each stage's demand.

    A script is the demand in each stage. That is continuous, so no search covers all scripts.
    `told` is the demand table that agents believe in, which a saved episode keeps as its forecast.
    """

    def __init__(
        self, problem: ProtectionProblem, told: StrDict, lower: object, upper: object
    ) -> None:
        self._problem = problem
        self._told = told
        full = np.full(len(problem.fares), problem.capacity)
        default = problem.forecast.bounds or (0 * full, full)
        self._lower, self._upper = resolved_bounds(lower, upper, default, whole=False)
        self.scope = bounds_in_words(self._lower, self._upper)

    def openings(self) -> list[Script]:
        scripts = extreme_profiles(self._problem.fares, self._lower, self._upper)
        if len(self._lower) <= _MAX_STAGES_FOR_CORNERS:
            scripts += map(np.array, product(*zip(self._lower, self._upper, strict=True)))
        return scripts

    def mutate(self, script: Script, rng: Rng) -> Script:
        # About 1.5 stages move. The fifth power makes most moves small.
        moved = rng.random(len(script)) < 1.5 / len(script)
        shift = moved * rng.uniform(-1, 1, len(script)) ** 5 * (self._upper - self._lower)
        return np.asarray(np.clip(script + shift, self._lower, self._upper))

    def game(self, scripts: Sequence[Script]) -> Game:
        return scripted_game(self._problem, np.array(scripts))

    def arguments(self, script: Script) -> StrDict:
        demand = {"kind": "samples", "rows": [script.tolist()], "forecast": self._told}
        return {"demand": demand, "forecast": None, "scale": None}

    def describe(self, script: Script) -> str:
        pairs = zip(script, self._problem.fares, strict=True)
        return ", ".join(f"{demand:.5g} at {fare:,.6g}" for demand, fare in pairs)
