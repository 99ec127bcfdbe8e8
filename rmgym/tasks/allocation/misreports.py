"""The search for an agent who gains by a false ranking while all others tell the truth."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rmgym.core import Agent, Estimate, Floats, Ints, NotExactError, estimate, play_out
from rmgym.tasks.allocation.lottery import MAX_ORDERS_AUDITED, Setup, exact_lottery, mean_utilities
from rmgym.tasks.allocation.preferences.sources import NONE

_SEARCH_DRAWS = 8
_FINAL_DRAWS = 2000
_FINALISTS = 8
_BATCH_CELLS = 2_000_000
# A sampled gain must be this many 95% margins, about 4 standard errors, as several are tested.
_MARGINS = 2.0


class Lie(NamedTuple):
    market: Ints
    arrivals: Ints
    liar: int
    ranking: Ints

    @property
    def reported(self) -> Ints:
        market = self.market.copy()
        market[self.liar] = self.ranking
        return market


def false_ranking(true: Ints, objects: int, rng: np.random.Generator) -> Ints:
    """Return a ranking that is cut short, or has one object moved up or out, or is any at all."""
    ranking: list[int] = true[true != NONE].tolist()
    move = rng.integers(5) if ranking else 4
    place = int(len(ranking) * rng.random() ** 2)
    if move == 0:
        ranking = ranking[: place + 1]
    elif move == 1:
        ranking = [ranking[place]]
    elif move == 2:
        del ranking[place]
    elif move == 3:
        item = int(rng.integers(objects))
        ranking = [other for other in ranking if other != item]
        ranking.insert(place, item)
    else:
        ranking = rng.permutation(objects)[: rng.integers(len(true)) + 1].tolist()
    return np.array([*ranking, *[NONE] * len(true)][: len(true)])


class MisreportSearch:
    """Measures what lies gain, with the mechanism's own draws the same for truth and lie."""

    def __init__(self, setup: Setup, agent: Agent, seed: int, is_randomised: bool) -> None:
        self._setup = setup
        self._agent = agent
        self._seed = seed
        self._is_randomised = is_randomised
        self.draws = _SEARCH_DRAWS if is_randomised else 1
        self._plays = 0

    def best(self, lies: list[Lie]) -> tuple[Lie, Estimate] | None:
        """Return the lie that gains most on average over those draws, if any is shown to gain."""
        worth = self._setup.preferences.worth
        rounding = 1e-9 * worth.scores.max() / worth.scale
        gains = self._gains(lies, self.draws).mean(axis=1)
        finalists = [
            k for k in np.argsort(-gains, kind="stable")[:_FINALISTS] if gains[k] > rounding
        ]
        if not self._is_randomised:
            return (lies[finalists[0]], Estimate(gains[finalists[0]], None)) if finalists else None
        measured = [(lies[k], self._expected_gain(lies[k])) for k in finalists]
        shown = [
            pair for pair in measured if pair[1].mean > _MARGINS * (pair[1].margin or 0) + rounding
        ]
        if not shown:
            return None
        lie = max(shown, key=lambda pair: pair[1].mean)[0]
        return lie, self._expected_gain(lie)  # afresh, since the best of several is too high

    def _expected_gain(self, lie: Lie) -> Estimate:
        setup = self._setup._replace(arrivals=lie.arrivals[None] if self._setup.is_online else None)
        with suppress(NotExactError):
            truthful, lying = (
                mean_utilities(
                    setup, lie.market, exact_lottery(setup, self._agent, told, MAX_ORDERS_AUDITED)
                )
                for told in (lie.market, lie.reported)
            )
            return Estimate(float(lying[lie.liar] - truthful[lie.liar]), None)
        return estimate(self._gains([lie], _FINAL_DRAWS)[0])

    def _gains(self, lies: list[Lie], draws: int) -> Floats:
        problem = self._setup.problem
        plays = [lie for lie in lies for _ in range(draws)]
        size = max(_BATCH_CELLS // (problem.agents * problem.objects), 1)
        gains = []
        for first in range(0, len(plays), size):
            batch = plays[first : first + size]
            lying = self._utilities(batch, np.array([lie.reported for lie in batch]))
            gains.append(lying - self._utilities(batch, np.array([lie.market for lie in batch])))
            self._plays += len(batch)
        return np.concatenate(gains).reshape(len(lies), draws)

    def _utilities(self, lies: list[Lie], told: Ints) -> Floats:
        arrivals = np.array([lie.arrivals for lie in lies]) if self._setup.is_online else None
        game = self._setup.game(told, arrivals)
        game.start_all(self._seed, self._plays)
        play_out(game, self._agent)
        liars = [lie.liar for lie in lies]
        got = game.state.matching[np.arange(len(lies)), liars, None]
        truth = np.array([lie.market[lie.liar] for lie in lies])
        scores, scale = self._setup.preferences.worth
        return np.asarray((scores[liars] * ((truth == got) & (got != NONE))).sum(axis=1) / scale)
