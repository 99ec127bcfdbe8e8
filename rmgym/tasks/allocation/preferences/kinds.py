"""The keys that each `kind` of `preferences` takes, and the `Preferences` that they build.

`preferences` is the scenario's table that says how agents (people) rank objects. Its `kind` selects
one of the classes here. A market is one set of rankings, and an object's places are the number of
agents that it can take.
"""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, TypeAdapter, model_validator

from rmgym.core import (
    Count,
    InputError,
    Items,
    ObjectKind,
    Params,
    Row,
    Share,
    StrDict,
    Whole,
    by_depth,
    error_context,
    limits,
    parse_kind,
    require_length,
    split_keys,
)
from rmgym.readers import TABLE_SUFFIXES, Sheet, parse_preflib, read_places
from rmgym.system import decode, read_bytes
from rmgym.tasks.allocation.preferences.places import with_places
from rmgym.tasks.allocation.preferences.sources import (
    NONE,
    Given,
    Mallows,
    PreferenceModel,
    Preferences,
    Sampled,
    Utilities,
    checked_rankings,
    utilities_by_rank,
)
from rmgym.tasks.common import Fare, Units

_Count = Annotated[Count, Field(le=limits.AGENTS)]


def _no_tie(item: object) -> object:
    """Refuse a list as an entry of a ranking."""
    if isinstance(item, list):
        raise InputError(
            "is a tie, and rankings must be strict; give utilities, which may be equal"
        )
    return item


_Ranked = Annotated[int, Field(strict=True), BeforeValidator(_no_tie)]


def _checked_places(given: object) -> object:
    """Validate `places` as a table, a list or one number, whichever it is given as."""
    shapes: dict[type, Any] = {dict: dict[str, Units], list: Row[Units]}
    return TypeAdapter(shapes.get(type(given), Units)).validate_python(given)


class PreferenceKind(Params, ABC):
    """A `preferences` table of one kind."""

    @abstractmethod
    def build(self) -> Preferences:
        """Return the source of markets that these keys describe."""


def _parse(given: object) -> PreferenceKind:
    is_model = isinstance(given, PreferenceModel)
    return ModelKind(model=given) if is_model else parse_kind(given, _KINDS)


AnyKind = Annotated[SerializeAsAny[PreferenceKind], BeforeValidator(_parse)]


class UniformKind(PreferenceKind):
    """Rankings of `length` objects, drawn uniformly and independently."""

    kind: Literal["uniform", "mallows"]
    agents: _Count = 8
    objects: _Count | None = None
    # How many objects each agent ranks. By default it ranks them all.
    length: _Count | None = None
    utilities: Row[Fare] | None = None

    def build(self) -> Preferences:
        objects = self.objects or self.agents
        limits.require_market(self.agents, objects)
        if (length := self.length or objects) > objects:
            raise InputError(f"length is {length}, but there are only {objects} objects")
        worth = utilities_by_rank(self.agents, length, self.utilities)
        return Mallows(objects, worth, getattr(self, "dispersion", 1.0))


class MallowsKind(UniformKind):
    """Rankings drawn near to 0, 1, 2, ...: all alike at `dispersion` 0, and uniform at 1."""

    dispersion: Share = 0.7


class FixedKind(PreferenceKind):
    """One market, given as rankings, as a table of utilities, or in a file."""

    kind: Literal["fixed"]
    rankings: Row[Items[_Ranked]] | None = None
    objects: _Count | None = None
    utilities: Annotated[list[Any], by_depth(None, Row[Fare], Row[Row[Fare]])] | None = None
    #: For each entry of a ranking, the rank (from 0) whose utility it has. Tied entries share one.
    tiers: Row[Items[Whole]] | None = None
    #: For OnlineAllocation: the order of arrival, and the distribution that policies are told.
    arrivals: Row[Whole] | None = None
    forecast: AnyKind | None = None
    #: How many agents each object can take: one number, a list, a table by name, or a file.
    places: Annotated[Any, BeforeValidator(_checked_places)] | None = None
    #: What the objects and the agents are called, and what a report should say of their file.
    names: Row[str] | None = None
    people: Row[str] | None = None
    notes: Items[str] | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, values: StrDict) -> StrDict:
        """Replace `file`, and a file of `places`, with what they hold."""
        if "file" in values:
            values = cls._read_file(values)
        if not isinstance(path := values.get("places"), str):
            return values
        with error_context(f"places: {path}"):
            places, notes = read_places(path, values.get("names"))
        notes = [*(values.get("notes") or ()), *notes]
        return values | {"places": places, "notes": notes or None}

    @classmethod
    def _read_file(cls, values: StrDict) -> StrDict:
        """Replace `file` with the rankings of a PrefLib file or of a form's answers."""
        if "rankings" in values:
            raise InputError("give rankings or a file, not both")
        rest = dict(values)
        path = Path(str(rest.pop("file")))
        with error_context(values["file"]):
            if path.suffix.lower() not in TABLE_SUFFIXES:
                text = decode(read_bytes(path, limits.FILE_BYTES), rest.pop("encoding", None))
                return parse_preflib(text) | rest
            sheet, rest = split_keys(values, Sheet, cls)
            return sheet.read() | rest

    def build(self) -> Preferences:
        market = self._with_one_place_each()
        if self.people is not None:
            require_length("people", self.people, market.agents, "agents")
        if self.places is None:
            return market
        if self.forecast is not None:
            raise InputError("places and forecast cannot go together")
        names = self.names or []  # objects may have been added to those of a file
        limits.require_at_most(len(names), market.objects, "names, one for each object")
        return with_places(
            market, self.places, [*names, *map(str, range(len(names), market.objects))]
        )

    def _with_one_place_each(self) -> Given:
        """Return the market before `places` is applied."""
        if self.utilities and isinstance(self.utilities[0], list):
            return self._from_table(self.utilities)
        if self.rankings is None:
            raise InputError(
                "rankings is missing; give it, a file, or utilities with a row an agent"
            )
        objects = self.objects or 1 + max(max([0, *ranking]) for ranking in self.rankings)
        rankings = checked_rankings(self.rankings, objects)
        scores, scale = utilities_by_rank(len(rankings), len(rankings.T), self.utilities)
        if self.tiers is not None:
            require_length("tiers", self.tiers, len(rankings), "rankings")
            for agent, (tiers, ranking) in enumerate(zip(self.tiers, self.rankings, strict=True)):
                require_length(f"tiers[{agent}]", tiers, len(ranking), "objects ranked")
                # Tiers must be sorted, and each must equal the index at which it first occurs.
                if tiers != [tiers.index(tier) for tier in sorted(tiers)]:
                    raise InputError(
                        f"tiers[{agent}] should count those ranked higher, as in [0, 0, 2]"
                    )
                scores[agent, : len(tiers)] = scores[agent, tiers]
        return Given(rankings[None], objects, Utilities(scores, scale))

    def _from_table(self, rows: list[list[float]]) -> Given:
        """Return the market of a table of utilities, [agent, object], and of any `rankings`."""
        objects = self.objects or len(rows[0])
        for agent, row in enumerate(rows):
            require_length(f"utilities[{agent}]", row, objects, "objects")
        table = np.array(rows)
        listed = self.rankings
        if listed is None:
            listed = [np.argsort(-row, kind="stable")[: (row > 0).sum()].tolist() for row in table]
        require_length("utilities", rows, len(listed), "rankings")
        rankings = checked_rankings(listed, objects)
        scores = np.where(rankings == NONE, 0.0, np.take_along_axis(table, rankings, axis=1))
        unranked = (table > 0).sum(axis=1) > (scores > 0).sum(axis=1)
        if len(wrong := np.flatnonzero(unranked | (np.diff(scores) > 0).any(axis=1))):
            raise InputError(
                f"utilities[{wrong[0]}] should not rise along agent {wrong[0]}'s ranking, and"
                " should be 0 for objects that are not in it"
            )
        return Given(rankings[None], objects, Utilities(scores))


class ModelKind(PreferenceKind, ObjectKind):
    """A user's own PreferenceModel."""

    def build(self) -> Preferences:
        return Sampled(self.model)


_KINDS: dict[str, type[PreferenceKind]] = {
    "uniform": UniformKind,
    "mallows": MallowsKind,
    "fixed": FixedKind,
}
