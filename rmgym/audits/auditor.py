"""`rmgym.audit`: the search for an agent's worst episodes.

An episode is judged against hindsight, the best value possible with all its demand known in
advance. The two measures are the ratio, value / hindsight, and the regret, hindsight - value.

Each family of environments has an Adversary, which supplies episodes as scripts (arrays that fix
all demand). If there are few scripts, all are tried. Otherwise an evolutionary search starts from
the "openings", which theory says are hardest, and mutates the worst scripts found so far.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from rmgym.agents import only_agent
from rmgym.audits.worst_case import Audit, WorstEpisode
from rmgym.core import (
    Adversary,
    Agent,
    Auditable,
    Estimate,
    Floats,
    InputError,
    Script,
    error_context,
    estimate,
    play_out,
)
from rmgym.evaluation import EvaluationSettings, shows_memory
from rmgym.scenarios import Source, load_scenario
from rmgym.system import Update, keeping_process_state, package_versions, shareable, shareable_label
from rmgym.system import progress as show_progress

DEFAULT_EPISODES = 15_000


_MOST_ENUMERATED = 100_000

# Each generation keeps the _PARENTS worst scripts, and makes _CHILDREN mutations of them.
_PARENTS = 12  # for each measure
_CHILDREN = 500
# How often a randomised agent plays each script: during the search, and for the final figures.
_SEARCH_DRAWS = 16
_FINAL_DRAWS = 2000
# About how many decisions are replayed to detect an agent's hidden randomness.
_DECISIONS_COMPARED = 10_000
_BATCH_REQUESTS = 4_000_000


@keeping_process_state()
def audit(
    scenario: Source,
    agent: Any,
    *,
    lower: Any = None,
    upper: Any = None,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    progress: bool = False,
) -> Audit:
    """Look for the episodes in which an agent has its worst ratio to hindsight and its most regret.

    Args:
        scenario: As for `evaluate`, but with no wrapper that changes play.
        agent: One agent, in any form that `evaluate` takes.
        lower: The least demand in each class, as one number or a list.
        upper: The most demand in each class, likewise.
        episodes: How many the search may try, when there are too many to try all.
        seed: Fixes the search.
        progress: Whether to show progress.
    """
    settings = EvaluationSettings(episodes, seed)
    episodes = settings.episodes or DEFAULT_EPISODES
    seed = settings.seed
    loaded = load_scenario(scenario, takes_wrappers=True)
    if not isinstance(task := loaded.task, Auditable):
        raise InputError(f"{task.env_id} cannot be audited")
    adversary = task.adversary(lower, upper)
    label, player = only_agent(task.problem, agent, loaded.wrapped, "audit")
    with show_progress(f"auditing {label}", progress) as update, error_context(label):
        remembers = shows_memory(task, player)
        search = _Search(adversary, player, seed, player.batch_limit if remembers else None)
        worst = search.run(episodes, update)
        misreport = None
        # Lies are tried in batches, which would mix up an agent's memory.
        if search.is_randomised or not remembers:
            misreport = adversary.misreport(player, search.is_randomised, episodes, seed)
    if misreport is not None and misreport.scenario is not None:
        misreport = replace(misreport, scenario=shareable(loaded.to_dict() | misreport.scenario))

    def episode(score: Score) -> WorstEpisode:
        replay = shareable(loaded.to_dict() | adversary.arguments(score.script))
        return WorstEpisode(
            ratio=score.ratio if "ratio" in worst else None,
            regret=score.regret,
            value=score.value,
            hindsight=score.hindsight,
            margin=score.margin,
            description=adversary.describe(score.script),
            scenario={key: value for key, value in replay.items() if value is not None},
        )

    return Audit(
        name=loaded.name,
        agent=shareable_label(label),
        ratio_episode=episode(worst["ratio"]) if "ratio" in worst else None,
        regret_episode=episode(worst["regret"]),
        misreport=misreport,
        exhaustive=search.is_exhaustive,
        randomised=search.is_randomised,
        tried=search.tried,
        scope=adversary.scope,
        described_as=adversary.described_as,
        seed=seed,
        versions=package_versions(),
    )


class Score(NamedTuple):
    """What an agent earned in one episode, beside hindsight."""

    script: Script
    value: float
    hindsight: float
    #: Half the width of a 95% interval on the value, if it is a mean of sampled draws.
    margin: float | None = None

    @property
    def ratio(self) -> float:
        return self.value / self.hindsight if self.hindsight > 0 else 1.0

    @property
    def regret(self) -> float:
        return self.hindsight - self.value


# For each measure, a sort key that puts the worst episode first. The measure is rounded, so that
# episodes which differ only by rounding error tie, and the shorter script wins.
_RANKS: dict[str, Callable[[Score], tuple[float, ...]]] = {
    "ratio": lambda score: (round(score.ratio, 12), len(score.script), -score.regret),
    "regret": lambda score: (-float(f"{score.regret:.12g}"), len(score.script), score.ratio),
}


@dataclass
class _Search:
    """The search for one agent's worst episodes.

    An episode's score is from one play, or for a randomised agent is the mean over its draws.
    """

    adversary: Adversary
    agent: Agent
    seed: int
    batch_limit: int | None
    is_randomised = False
    _plays = 0
    #: Whether the mean over the agent's draws has to be sampled, as it cannot be had exactly.
    _must_sample = False

    def run(self, episodes: int, update: Update) -> dict[str, Score]:
        """Return the worst episode by each measure, and set `tried` and `is_exhaustive`."""
        adversary = self.adversary
        openings = adversary.openings()
        self._detect_randomness(openings[:: max(len(openings) // 32, 1)])
        everything = adversary.everything(self.agent, 1 if self._must_sample else _MOST_ENUMERATED)
        scores = self._score(everything or openings)
        self.tried = len(scores)
        rng = np.random.default_rng(self.seed)
        worst_unmutated = self._worst(scores, 1)
        while everything is None and self.tried < episodes:
            update(self.tried / episodes, "")
            parents = self._worst(scores, _PARENTS)
            count = min(_CHILDREN, episodes - self.tried)
            children = [
                adversary.mutate(each.script, rng) for each in islice(cycle(parents), count)
            ]
            scores = parents + self._score(children)
            self.tried += count
        finalists = worst_unmutated + self._worst(scores, 3)
        if self._must_sample:
            # The worst of many noisy means is too low, so the figures come from fresh draws.
            scores = self._score([each.script for each in finalists], _FINAL_DRAWS // 4)
            finalists = self._score([each.script for each in self._worst(scores, 1)], _FINAL_DRAWS)
        self.is_exhaustive = everything is not None and not self._must_sample
        # An opening is easier to read than what was bred from it, so it wins if it is as bad.
        return {
            m: min(finalists, key=lambda score: _RANKS[m](score)[0]) for m in adversary.measures
        }

    def _detect_randomness(self, scripts: list[Script]) -> None:
        """Replay some episodes, since an agent's own generator shows only in what it does."""
        requests = sum(map(len, scripts)) + len(scripts)
        repeats = _DECISIONS_COMPARED // requests if self.agent.depends_on == "unknown" else 0
        values = self._play(scripts * (2 + repeats))[0].reshape(-1, len(scripts))
        if (values != values[0]).any():
            self.is_randomised = True
        self._score(scripts)

    def _worst(self, scores: list[Score], count: int) -> list[Score]:
        """Return the `count` worst by each measure. Later ones win ties, so the search drifts."""
        distinct = {score.script.tobytes(): score for score in reversed(scores)}.values()
        ranked = (sorted(distinct, key=_RANKS[measure]) for measure in self.adversary.measures)
        return list({id(score): score for order in ranked for score in order[:count]}.values())

    def _score(self, scripts: list[Script], draws: int = _SEARCH_DRAWS) -> list[Score]:
        """Score each episode. A mean that must be sampled is taken over `draws` plays."""
        scores: list[Score] = []
        for batch in _batches(scripts):
            values, hindsight = self._play(batch)
            if self.is_randomised and not self._must_sample:
                exact = self.adversary.expected_values(batch, self.agent)
                self._must_sample = exact is None
                values = values if exact is None else exact
            means = [Estimate(value, None) for value in values.tolist()]
            if self._must_sample:
                repeated = [script for script in batch for _ in range(draws)]
                sample = np.concatenate([self._play(part)[0] for part in _batches(repeated)])
                means = list(map(estimate, sample.reshape(-1, draws)))
            rows = zip(batch, means, hindsight.tolist(), strict=True)
            scores += [Score(script, mean.mean, best, mean.margin) for script, mean, best in rows]
        return scores

    def _play(self, scripts: list[Script]) -> Floats:
        """Play each episode once. Return two rows: the agent's values, and hindsight's."""
        results = []
        for batch in _batches(scripts, self.batch_limit or len(scripts)):
            game = self.adversary.game(batch)
            game.start_all(self.seed, self._plays)
            self._plays += len(batch)
            self.is_randomised |= play_out(game, self.agent).was_drawn_from
            results.append([game.value, game.hindsight])
        return np.hstack(results)


def _batches(scripts: list[Script], size: int = 0) -> Iterator[list[Script]]:
    """Cut the scripts into batches of `size`, or by default of as many as fit in memory."""
    size = size or max(_BATCH_REQUESTS // (max(script.size for script in scripts) + 100), 1)
    return (scripts[first : first + size] for first in range(0, len(scripts), size))
