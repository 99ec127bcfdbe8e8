"""Taking luck out of results: a control variate with mean 0.

A Game's meter gives each episode's luck, as a reference policy values it. An agent that plays
otherwise profits from only some of it, so each agent's share is fitted to its own results.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from rmgym.core import (
    Array,
    Floats,
    Game,
    HasExactValues,
    HasLuck,
    Ints,
    LuckMeter,
    NotApplicableError,
    Problem,
    Task,
)
from rmgym.system import REFERENCES

#: With fewer episodes, an agent's share of luck cannot be fitted.
FEWEST_EPISODES = 30

_MOST_SHARE = 2.0


def meter_for(game: Game) -> LuckMeter:
    """Return the meter for a Game that has just started, or raise NotApplicableError."""
    if not isinstance(game, HasLuck):
        raise NotApplicableError("this environment has no model of luck")
    return game.luck_meter(_solve)


def _solve(problem: Problem, effort: float) -> object:
    return REFERENCES.load("values", problem.variant)(problem, effort)


def reference_luck(opening: Game) -> Floats:
    """Return the terms of luck along the reference's own play, which track those of hindsight."""
    game = opening.fork()
    game.pays_regret = False
    meter = meter_for(game)
    while not game.done.all():
        game.step(actions := meter.reference_actions())
        meter.note(actions)
    return meter.terms()


def hindsight_luck(task: Task, hindsight: Floats, terms: Floats, instances: Ints) -> Floats:
    """Return hindsight's luck: all of its noise if its mean is known, or else as `terms` fit it."""
    expected = task.exact_hindsight(False) if isinstance(task, HasExactValues) else None
    return fitted_luck(hindsight, terms, instances) if expected is None else hindsight - expected


def fitted_luck(values: Floats, terms: Floats, instances: Ints) -> Floats:
    """Return each episode's luck: the mix of its `terms` (columns) that best explains `values`.

    The mix for each half of the episodes is fitted on the other half, so the mean stays exactly 0.
    """
    is_odd = np.argsort(np.argsort(instances, kind="stable")) % 2 == 1
    luck = np.empty(len(values))
    for half in is_odd, ~is_odd:
        columns = np.column_stack([values - terms.sum(axis=1), terms])[~half]
        # Instances differ in their means, which is not luck.
        groups = np.unique(instances[~half], return_inverse=True)[1]
        means = [np.bincount(groups, column) / np.bincount(groups) for column in columns.T]
        columns -= np.transpose(means)[groups]
        columns[abs(columns) <= 1e-11 * abs(values).max()] = 0.0  # which is rounding
        shares = 1 + _corrections(columns[:, 1:], columns[:, 0], len(groups) - len(means[0]))
        # Rounding keeps the last bits of the machine's linear algebra out of results.
        luck[half] = (terms[half] * shares.clip(0, _MOST_SHARE).round(6)).sum(axis=1)
    return luck


def _corrections(terms: Floats, left: Floats, freedom: int) -> Floats:
    """Return what to add to each term's share, to explain what is `left` at shares of 1.

    One correction is common to all the terms. Each term's own is shrunk by as much as chance alone
    would fit (after James and Stein), so that a few episodes cannot make the interval much wider.
    """
    total = terms.sum(axis=1)
    common = total @ left / (total @ total or 1)
    left = left - common * total
    own, _, rank, _ = np.linalg.lstsq(terms, left)
    explained = ((terms @ own) ** 2).sum()
    by_chance = rank * (left @ left - explained) / max(freedom - rank, 1)
    return np.asarray(common + own * max(1 - 2 * by_chance / (explained or 1), 0))


class Validation:
    """Fixed episodes on which a model is played again and again as it trains."""

    def __init__(self, task: Task, opening: Game) -> None:
        self._opening = opening
        numbers = opening.instances
        self._instances = np.zeros(opening.size, np.int64) if numbers is None else numbers
        self._hindsight_luck = None
        with suppress(NotApplicableError):
            if opening.size >= FEWEST_EPISODES:
                terms = reference_luck(opening)
                self._hindsight_luck = hindsight_luck(
                    task, opening.hindsight, terms, self._instances
                )

    def regrets(self, play: Callable[[Game, Callable[[Array], object]], object]) -> Floats:
        """Return each episode's regret, less luck. `play` plays a Game out with a given `step`."""
        game = self._opening.fork()
        if self._hindsight_luck is None:
            play(game, game.step)
            return game.hindsight - game.value
        meter = meter_for(game)
        play(game, meter.metering(game.step))
        luck = fitted_luck(game.value, meter.terms(), self._instances)
        return game.hindsight - self._hindsight_luck - (game.value - luck)
