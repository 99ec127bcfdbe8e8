"""The validated arguments of NewsvendorExperts, and the game that they set up."""

from functools import cached_property
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from rmgym.core import (
    Adversary,
    Amount,
    Auditable,
    CutFromData,
    Game,
    InputError,
    Reward,
    Task,
    Whole,
    error_context,
    limits,
    parse_kind,
    refuse_bounds,
)
from rmgym.tasks.newsvendor.adversary import NewsvendorAdversary
from rmgym.tasks.newsvendor.demand.series import SeriesKind, Windows
from rmgym.tasks.newsvendor.demand.source import (
    DemandKind,
    DemandModel,
    ModelKind,
    SequenceKind,
    Setting,
    Source,
)
from rmgym.tasks.newsvendor.demand.synthetic import HardKind, WorldKind
from rmgym.tasks.newsvendor.problem import NewsvendorProblem
from rmgym.tasks.newsvendor.rules import NewsvendorGame

_Cost = Annotated[Amount, Field(le=limits.FARE)]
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

    underage: _Cost = 9
    overage: _Cost = 1
    horizon: Annotated[Whole, Field(ge=1, le=limits.HORIZON)] | None = None
    experts: Annotated[Whole, Field(ge=1, le=limits.EXPERTS)] | None = None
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
