"""The result of an audit, as data and as text.

An audit searches for an agent's worst episodes, by the ratio value / hindsight and by the regret
hindsight - value. Hindsight is the best value possible with all demand known in advance.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from rmgym.core import Estimate, FilePath, Misreport, StrDict
from rmgym.reports import number
from rmgym.system import decimals_for, enough_places, header, table, wrapped, write_whole

_VERSION = 1


@dataclass(frozen=True)
class WorstEpisode:
    """An episode that an audit found, and how the agent did in it."""

    ratio: float | None
    regret: float
    #: For a randomised agent, the mean over its draws.
    value: float
    hindsight: float
    #: Half the width of a 95% interval on the value, if those draws had to be sampled.
    margin: float | None
    description: str
    #: Replays the episode: give it to `rmgym.make` or `rmgym.evaluate`.
    scenario: StrDict

    def save(self, path: FilePath) -> None:
        """Write the episode as a JSON scenario file.

        Args:
            path: The file to write.
        """
        write_whole(Path(path), json.dumps(self.scenario).encode())


@dataclass(frozen=True, repr=False)
class Audit:
    """The worst episodes that were found for one agent."""

    name: str
    agent: str
    #: None in a game of costs, which has no ratio.
    ratio_episode: WorstEpisode | None
    regret_episode: WorstEpisode
    #: None in a game where no one reports anything.
    misreport: Misreport | None
    #: Whether every episode in `scope` was tried, so that these are the true worst cases.
    exhaustive: bool
    randomised: bool
    tried: int
    scope: str
    #: How to read the descriptions of the episodes.
    described_as: str
    seed: int
    versions: dict[str, str]

    @property
    def worst_ratio(self) -> float | None:
        """The least value over hindsight that was found."""
        return None if self.ratio_episode is None else self.ratio_episode.ratio

    @property
    def worst_regret(self) -> float:
        """The most regret that was found."""
        return self.regret_episode.regret

    @property
    def episodes(self) -> dict[str, WorstEpisode]:
        """The worst episode by each measure that the game has."""
        both = {"ratio": self.ratio_episode, "regret": self.regret_episode}
        return {measure: episode for measure, episode in both.items() if episode is not None}

    def __repr__(self) -> str:
        return audits_text([self])

    def to_json(self) -> str:
        """Return all of the audit, in the format `rmgym-audit`."""
        return audits_json([self])


def audits_json(audits: Sequence[Audit]) -> str:
    """Return audits as JSON, in the format `rmgym-audit`."""
    entries = [
        {"worst_ratio": each.worst_ratio, "worst_regret": each.worst_regret} | asdict(each)
        for each in audits
    ]
    return json.dumps(header("audit", _VERSION) | {"audits": entries}, allow_nan=False)


def audits_text(audits: Sequence[Audit]) -> str:
    """Return several agents' audits of one scenario as text tables."""
    usual = min(decimals_for(max(each.worst_regret for each in audits), 6), 4) or 2
    places = max(enough_places(a.worst_regret, usual, a.regret_episode.hindsight) for a in audits)
    figures = [
        [
            each.agent,
            f"true worst of all {each.tried:,}"
            if each.exhaustive
            else f"worst found in {each.tried:,}",
            *(_figure(episode, measure, places) for measure, episode in each.episodes.items()),
        ]
        for each in audits
    ]
    episodes = [
        [each.agent * (row == 0), measure, episode.description]
        for each in audits
        for row, (measure, episode) in enumerate(each.episodes.items())
    ]
    first = audits[0]
    parts = [
        wrapped(f"{first.name}: episodes with {first.scope}"),
        table(["agent", "episodes", *(f"worst {m}" for m in first.episodes)], figures, words=2),
        table(["agent", "worst", f"its episode, as {first.described_as}"], episodes, words=3),
    ]
    if lies := [[a.agent, _lie_text(a.misreport)] for a in audits if a.misreport is not None]:
        parts.append(table(["agent", "who gains by a false ranking"], lies, words=2))
    notes = []
    if not all(each.exhaustive for each in audits):
        notes.append('"worst found" is a search: the true worst case may be worse.')
    if randomised := [each.agent for each in audits if each.randomised]:
        notes.append(f"Means over the agent's own draws: {', '.join(randomised)}.")
    return "\n\n".join([*parts, "\n".join(map(wrapped, notes))]).rstrip()


def _figure(episode: WorstEpisode, measure: str, places: int) -> str:
    """Return an episode's ratio or regret as text, with its margin if it was sampled."""
    figure = getattr(episode, measure)
    unit = 1.0
    if measure == "ratio":
        unit = episode.hindsight or 1
        places = enough_places(figure, 4, scale=1)
    return number(Estimate(figure, episode.margin and episode.margin / unit), places)


def _lie_text(found: Misreport) -> str:
    if not found:
        return f"no one, in {found.tried:,} tries"
    margin = "" if found.margin is None else f" ± {found.margin:.2g}"
    lie = " ".join(map(str, found.lie or [])) or "nothing"
    return f"agent {found.agent} gains {found.gain:.4g}{margin} by ranking {lie}"
