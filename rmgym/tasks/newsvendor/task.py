"""The arguments of NewsvendorExperts, and the adversary that chooses episodes for an audit.

In each period the agent chooses a stock, on the advice of experts. `underage` is the cost of each
unit of unmet demand, and `overage` is the cost of each unit left over. An audit searches for the
demand and advice on which a policy has the most regret.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from rmgym.core import (
    Adversary,
    Auditable,
    Count,
    CutFromData,
    Game,
    InputError,
    Reward,
    Rng,
    Script,
    StrDict,
    Task,
    error_context,
    limits,
    parse_kind,
    refuse_bounds,
)
from rmgym.system import shortened
from rmgym.tasks.common import Fare, PeriodCount
from rmgym.tasks.newsvendor.demand.series import SeriesKind, Windows
from rmgym.tasks.newsvendor.demand.source import (
    DemandKind,
    DemandModel,
    ModelKind,
    Replay,
    SequenceKind,
    Setting,
    Source,
)
from rmgym.tasks.newsvendor.demand.synthetic import (
    HardKind,
    MinimaxAdversary,
    WorldKind,
    greedy_trap,
)
from rmgym.tasks.newsvendor.problem import NewsvendorProblem
from rmgym.tasks.newsvendor.rules import NewsvendorGame

_MINIMAX_OPENINGS = 32
_MAX_SHOWN = 4

_KINDS: dict[str, type[DemandKind]] = {
    "steady": WorldKind,
    "seasonal": WorldKind,
    "switching": WorldKind,
    "adversary": HardKind,
    "greedy-trap": HardKind,
    "sequence": SequenceKind,
    "series": SeriesKind,
}


def _parse_demand(given: object) -> DemandKind:
    return ModelKind(model=given) if isinstance(given, DemandModel) else parse_kind(given, _KINDS)


class NewsvendorExperts(Task, CutFromData, Auditable):
    """Stock for each period, on the advice of experts."""

    env_id = "rmgym/NewsvendorExperts-v0"
    family = "newsvendor"
    hindsight_is_bound = False

    underage: Fare = 9
    overage: Fare = 1
    horizon: PeriodCount | None = None
    experts: Annotated[Count, Field(le=limits.EXPERTS)] | None = None
    demand: Annotated[SerializeAsAny[DemandKind], BeforeValidator(_parse_demand)] = Field(
        default={"kind": "seasonal"}
    )  # type: ignore[assignment]

    @model_validator(mode="after")
    def _check_that_parts_agree(self) -> Self:
        source = self.source
        limits.require_at_most(source.experts, limits.EXPERTS, "experts")
        limits.require_at_most(source.horizon, limits.HORIZON, "periods")
        if self.horizon not in (None, source.horizon):
            raise InputError(f"horizon is {self.horizon}, but demand has {source.horizon} periods")
        if self.experts not in (None, source.experts):
            raise InputError(
                f"experts is {self.experts}, but demand has advice from {source.experts}"
            )
        return self

    @property
    def _setting(self) -> Setting:
        return Setting(self.underage, self.overage, self.horizon, self.experts)

    @cached_property
    def source(self) -> Source:
        """The source of the episodes. Agents are not given it."""
        with error_context("demand"):
            return self.demand.build(self._setting)

    @cached_property
    def problem(self) -> NewsvendorProblem:
        source = self.source
        return NewsvendorProblem(
            self.underage,
            self.overage,
            self._setting.fractile,
            source.horizon,
            source.experts,
            *source.span,
            source.is_all_or_nothing,
            source.for_fitting,
        )

    @property
    def bytes_per_episode(self) -> int:
        return 120 + 8 * (self.source.horizon + 6) * (self.source.experts + 1)

    @property
    def episode_names(self) -> list[str] | None:
        return self.source.episode_names

    @property
    def data_span(self) -> tuple[float, float] | None:
        return self.source.rows

    @property
    def notes(self) -> list[str]:
        meaning = "Value is minus cost. Hindsight is the best single expert, and can be beaten"
        return [meaning, *self.source.notes]

    def for_training(self) -> Self:
        return self._in_part("train") if isinstance(self.demand, SeriesKind) else self

    def for_evaluation(self, has_learner: bool, trained_until: float) -> Self:
        if not isinstance(self.source, Windows) or self.source.part is not None:
            return self
        task = self._in_part("test")
        if task.data_span and trained_until > task.data_span[0]:
            return task._in_part("test", train_share=self.source.share_before(trained_until))
        return task

    def _in_part(self, part: str, **split: float) -> Self:
        """Return this task on the "train" or "test" part of its series, perhaps split anew."""
        given = self.as_given() | ({"horizon": self.source.horizon} if split else {})
        return self.parse(given | {"demand": given["demand"] | {"part": part} | split})

    def _game(self, num_envs: int, reward: Reward) -> Game:
        game = NewsvendorGame(self.problem, self.source, num_envs, reward)
        if isinstance(self.source, Windows) and self.source.part is None and self.episode_names:
            game.refusal = (
                "the series has too few rows to train on; shorten the horizon, raise"
                ' demand.train_share, or to play its test part set demand.part to "test"'
            )
        return game

    def adversary(self, lower: object, upper: object) -> Adversary:
        refuse_bounds(lower, upper)
        return NewsvendorAdversary(self.problem)


class NewsvendorAdversary(Adversary):
    """Chooses any demand and advice within the range.

    A script is one episode, as [period, column]. Column 0 is demand and the others are the experts'
    advice. Each entry is scaled so that 0 is the least possible demand and 1 is the greatest.
    """

    # The best expert can be made to cost nothing, which leaves no ratio to speak of.
    measures = ("regret",)
    described_as = "demand (advice) by period"

    def __init__(self, problem: NewsvendorProblem) -> None:
        limits.require_at_most(
            problem.horizon * problem.experts, limits.AUDITED_REQUESTS, "periods × experts to audit"
        )
        self._problem = problem
        self.scope = (
            f"{problem.horizon:,} periods of any demand and advice from {problem.low:,.10g} to"
            f" {problem.high:,.10g}"
        )

    def openings(self) -> list[Script]:
        problem = self._problem
        shape = problem.horizon, problem.experts
        traps = [greedy_trap(*shape, first_advice) for first_advice in (0.5, 1 - 1e-6)]
        steady = [
            np.tile([demand, first, *[others] * (problem.experts - 1)], (problem.horizon, 1))
            for demand, first, others in product((0.0, 1.0), repeat=3)
        ]
        swinging = np.tile(np.arange(problem.horizon)[:, None] % 2.0, 1 + problem.experts)
        source = MinimaxAdversary(Setting(problem.underage, problem.overage, *shape))
        drawn = source.draw(np.arange(_MINIMAX_OPENINGS, dtype=np.uint64))
        return [*traps, *(1 - trap for trap in traps), *steady, swinging, 1 - swinging, *drawn]

    def mutate(self, script: Script, rng: Rng) -> Script:
        """Flip, shift, set or nudge the amounts in a run of periods."""
        script = script.copy()
        periods, columns = script.shape
        first = rng.integers(periods)
        # From 1 to `periods`, with short stretches the most likely.
        length = int((periods + 1) ** rng.random() ** 2)
        rows = slice(first, first + length)
        column = rng.integers(columns)
        move = rng.integers(5)
        if move == 0:
            script[rows] = 1 - script[rows]
        elif move == 1:
            script[rows] = np.roll(script, rng.integers(1, 5), axis=0)[rows]
        elif move == 2:
            script[rows, column] = rng.integers(2)
        elif move == 3:
            script[rows] = rng.integers(2, size=columns)
        else:
            script[rows, column] = (script[rows, column] + rng.uniform(-1, 1) ** 3).clip(0, 1)
        return script

    def game(self, scripts: Sequence[Script]) -> Game:
        source = Replay(self._in_units(np.array(scripts)))
        return NewsvendorGame(self._problem, source, len(scripts), "value")

    def arguments(self, script: Script) -> StrDict:
        amounts = self._in_units(script)
        demand = {
            "kind": "sequence",
            "range": [self._problem.low, self._problem.high],
            "demand": amounts[:, 0].tolist(),
            "advice": amounts[:, 1:].tolist(),
        }
        return {"demand": demand}

    def describe(self, script: Script) -> str:
        periods = [
            f"{demand:.6g} ({shortened([f'{each:.6g}' for each in advice], _MAX_SHOWN, ' ')})"
            for demand, *advice in self._in_units(script[: _MAX_SHOWN + 1])
        ]
        return shortened(periods, _MAX_SHOWN, ", ")

    def _in_units(self, shares: Script) -> Script:
        """Return shares of the range as amounts in the scenario's units."""
        return np.minimum(self._problem.low + shares * self._problem.width, self._problem.high)
