"""The search for an agent's worst episodes: all of them if they are few, or else by evolution.

An Adversary supplies the episodes, each as a script, and mutates them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rmgym.core import Adversary, Agent, Estimate, Floats, Script, estimate, play_out
from rmgym.system import Update

MAX_ENUMERATED = 100_000

_PARENTS = 12  # for each measure
_CHILDREN = 500
_SEARCH_DRAWS = 16
_FINAL_DRAWS = 2000
_DECISIONS_COMPARED = 10_000
_BATCH_REQUESTS = 4_000_000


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


class Worst(NamedTuple):
    """The result of a search: the worst episode by ratio and by regret."""

    by_measure: dict[str, Score]
    tried: int
    is_exhaustive: bool
    is_randomised: bool


def search(
    adversary: Adversary,
    agent: Agent,
    episodes: int,
    seed: int,
    update: Update,
    batch_limit: int | None,
) -> Worst:
    """Try every episode if there are few. Else try the openings, and breed from the worst."""
    openings = adversary.openings()
    measures = adversary.measures
    scorer = _Scorer(adversary, agent, seed, openings, batch_limit)
    everything = adversary.everything(agent, 1 if scorer.must_sample else MAX_ENUMERATED)
    scores = scorer.score(everything or openings)
    tried = len(scores)
    rng = np.random.default_rng(seed)
    plain = _worst(scores, measures, 1)
    while everything is None and tried < episodes:
        update(tried / episodes, "")
        parents = _worst(scores, measures, _PARENTS)
        count = min(_CHILDREN, episodes - tried)
        children = [adversary.mutate(parents[k % len(parents)].script, rng) for k in range(count)]
        scores = parents + scorer.score(children)
        tried += count
    finalists = plain + _worst(scores, measures, 3)
    if scorer.must_sample:
        # The worst of many noisy means is too low, so the figures come from fresh draws.
        finalists = scorer.score([each.script for each in finalists], _FINAL_DRAWS // 4)
        finalists = scorer.score(
            [each.script for each in _worst(finalists, measures, 1)], _FINAL_DRAWS
        )
    # An opening is easier to read than what was bred from it, so it wins if it is as bad.
    worst = {m: min(finalists, key=lambda score: _RANKS[m](score)[0]) for m in measures}
    is_exhaustive = everything is not None and not scorer.must_sample
    return Worst(worst, tried, is_exhaustive, scorer.is_randomised)


def _ratio_rank(score: Score) -> tuple[float, ...]:
    """Return a key that sorts the worst first. It is rounded, so the shortest of equals wins."""
    return round(score.ratio, 12), len(score.script), -score.regret


def _regret_rank(score: Score) -> tuple[float, ...]:
    return -float(f"{score.regret:.12g}"), len(score.script), score.ratio


_RANKS = {"ratio": _ratio_rank, "regret": _regret_rank}


def _worst(scores: list[Score], measures: Sequence[str], count: int) -> list[Score]:
    """Return the `count` worst by each measure. Later ones win ties, so the search can drift."""
    distinct = list({score.script.tobytes(): score for score in reversed(scores)}.values())
    chosen = [
        each for measure in measures for each in sorted(distinct, key=_RANKS[measure])[:count]
    ]
    return list({id(score): score for score in chosen}.values())


class _Scorer:
    """Scores episodes: by one play, or by an exact or a sampled mean over the agent's draws."""

    def __init__(
        self,
        adversary: Adversary,
        agent: Agent,
        seed: int,
        trial: list[Script],
        batch_limit: int | None,
    ) -> None:
        self._batch_limit = batch_limit
        self._adversary = adversary
        self._agent = agent
        self._seed = seed
        self._plays = 0
        self.is_randomised = self.must_sample = False
        trial = trial[:: max(len(trial) // 32, 1)]
        # An agent may have a generator of its own, which shows only in what it does.
        requests = sum(map(len, trial)) + len(trial)
        repeats = _DECISIONS_COMPARED // requests if agent.depends_on == "unknown" else 0
        values = self._play(trial * (2 + repeats))[0].reshape(-1, len(trial))
        if (values != values[0]).any():
            self.is_randomised = True
        self.score(trial)

    def score(self, scripts: list[Script], draws: int = _SEARCH_DRAWS) -> list[Score]:
        return [score for batch in _batches(scripts) for score in self._score(batch, draws)]

    def _score(self, scripts: Sequence[Script], draws: int) -> list[Score]:
        values, hindsight = self._play(scripts)
        means = [Estimate(value, None) for value in values.tolist()]
        if self.is_randomised:
            exact = (
                None if self.must_sample else self._adversary.expected_values(scripts, self._agent)
            )
            self.must_sample = exact is None
            if exact is None:
                repeated = [script for script in scripts for _ in range(draws)]
                sample = np.concatenate([self._play(batch)[0] for batch in _batches(repeated)])
                means = [estimate(row) for row in sample.reshape(len(scripts), draws)]
            else:
                means = [Estimate(value, None) for value in exact.tolist()]
        rows = zip(scripts, means, hindsight.tolist(), strict=True)
        return [Score(script, mean.mean, best, mean.margin) for script, mean, best in rows]

    def _play(self, scripts: Sequence[Script]) -> tuple[Floats, Floats]:
        if (limit := self._batch_limit) and len(scripts) > limit:
            parts = [self._play(scripts[k : k + limit]) for k in range(0, len(scripts), limit)]
            values, hindsight = np.concatenate(parts, axis=1)
            return values, hindsight
        game = self._adversary.game(scripts)
        game.start_all(self._seed, self._plays)
        self._plays += len(scripts)
        self.is_randomised |= play_out(game, self._agent).was_drawn_from
        return game.value, game.hindsight


def _batches(scripts: list[Script]) -> Iterator[list[Script]]:
    size = max(_BATCH_REQUESTS // (max(script.size for script in scripts) + 100), 1)
    return (scripts[first : first + size] for first in range(0, len(scripts), size))
