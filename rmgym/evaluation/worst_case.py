"""The result of an audit, as data and as text."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from rmgym.core.files import write_whole
from rmgym.core.formats import header
from rmgym.core.text import decimals_for, table, wrapped

_VERSION = 1


@dataclass(frozen=True)
class WorstEpisode:
    ratio: float
    regret: float
    #: For a randomised agent, the mean over its draws.
    value: float
    hindsight: float
    #: Half the width of a 95% interval on the value, if those draws had to be sampled.
    margin: float | None
    description: str
    #: Replays the episode: give it to `rmgym.make` or `rmgym.evaluate`.
    scenario: dict[str, Any]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the episode as a JSON scenario file."""
        write_whole(Path(path), json.dumps(self.scenario).encode())


@dataclass(frozen=True, repr=False)
class Audit:
    name: str
    agent: str
    ratio_episode: WorstEpisode
    regret_episode: WorstEpisode
    #: Whether every episode in `scope` was tried, so that these are the true worst cases.
    exhaustive: bool
    randomised: bool
    tried: int
    scope: str
    seed: int
    versions: dict[str, str]

    @property
    def worst_ratio(self) -> float:
        return self.ratio_episode.ratio

    @property
    def worst_regret(self) -> float:
        return self.regret_episode.regret

    def __repr__(self) -> str:
        return audits_text([self])

    def to_json(self) -> str:
        return audits_json([self])


def audits_json(audits: Sequence[Audit]) -> str:
    entries = [
        {"worst_ratio": each.worst_ratio, "worst_regret": each.worst_regret} | asdict(each)
        for each in audits
    ]
    return json.dumps(header("audit", _VERSION) | {"audits": entries}, allow_nan=False)


def audits_text(audits: Sequence[Audit]) -> str:
    """Lay out audits of one scenario."""
    places = decimals_for(max(each.worst_regret for each in audits), 6)
    figures = [
        [
            each.agent,
            f"true worst of all {each.tried:,}"
            if each.exhaustive
            else f"worst found in {each.tried:,}",
            _figure(each.worst_ratio, each.ratio_episode, each.ratio_episode.hindsight or 1, 4),
            _figure(each.worst_regret, each.regret_episode, 1, min(places, 4) or 2),
        ]
        for each in audits
    ]
    episodes = [
        [each.agent * (measure == "ratio"), measure, episode.description]
        for each in audits
        for measure, episode in (("ratio", each.ratio_episode), ("regret", each.regret_episode))
    ]
    parts = [
        wrapped(f"{audits[0].name}: episodes with {audits[0].scope}"),
        table(["agent", "episodes", "worst ratio", "worst regret"], figures, words=2),
        table(["agent", "worst", "its episode, as requests at each fare"], episodes, words=3),
    ]
    notes = []
    if not all(each.exhaustive for each in audits):
        notes.append('"worst found" is a search: the true worst case may be worse.')
    if randomised := [each.agent for each in audits if each.randomised]:
        notes.append(f"Means over the agent's own draws: {', '.join(randomised)}.")
    return "\n\n".join([*parts, "\n".join(map(wrapped, notes))]).rstrip()


def _figure(figure: float, episode: WorstEpisode, unit: float, places: int) -> str:
    margin = "" if episode.margin is None else f" ± {episode.margin / unit:,.{places}f}"
    return f"{figure:z,.{places}f}{margin}"
