"""Taking luck out of results, by a control variate with mean 0.

An episode with high demand pays every agent more, and that noise hides the differences between
agents. *Luck* is an estimate of the noise. Its expectation is 0, so `value - luck` has the same
expectation as `value`, and usually far less variance.

A Game's *meter* measures luck as a few *terms*, one for each kind of random event. It values the
events by a *reference*, which is the value function of a good policy (see `tasks/common/luck.py`).
An agent that plays differently gains more or less from the same events. So each term is multiplied
by a *share*, which is a regression coefficient fitted to that agent's own results:

    luck[episode] = sum over k of share[k] * terms[episode, k]

*Hindsight* is the most that a seller could earn who knew the episode in advance.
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

# Fitted shares are clipped to lie between 0 and this.
_MOST_SHARE = 2.0


def meter_for(game: Game) -> LuckMeter:
    """Return the meter for a Game that has just started, or raise NotApplicableError."""
    if not isinstance(game, HasLuck):
        raise NotApplicableError("this environment has no model of luck")
    return game.luck_meter(_solve)


def _solve(problem: Problem, effort: float) -> object:
    """Return the reference for a problem, from the function installed for its variant."""
    return REFERENCES.load("values", problem.variant)(problem, effort)


def reference_luck(opening: Game) -> Floats:
    """Play the reference's own policy on a copy of `opening`, and return its terms of luck.

    Hindsight is not a policy, and so has no terms of its own. A good policy's terms stand in for
    them. `opening` is a Game that has just started.
    """
    game = opening.fork()
    game.pays_regret = False
    meter = meter_for(game)
    while not game.done.all():
        game.step(actions := meter.reference_actions())
        meter.note(actions)
    return meter.terms()


def hindsight_luck(task: Task, hindsight: Floats, terms: Floats, instances: Ints) -> Floats:
    """Return the luck in each episode's hindsight value.

    If expected hindsight is known exactly, the luck is the whole difference from that expectation.
    Otherwise it is fitted to `terms`, which come from `reference_luck`.
    """
    # False is `thorough`: only a quick computation is wanted.
    expected = task.exact_hindsight(False) if isinstance(task, HasExactValues) else None
    return fitted_luck(hindsight, terms, instances) if expected is None else hindsight - expected


def fitted_luck(values: Floats, terms: Floats, instances: Ints) -> Floats:
    """Return each episode's luck: the weighted sum of its `terms` that best explains `values`.

    `terms` is [episode, kind of event]. `instances` has the number of the problem instance that
    each episode was played on, and is all 0 if there is only one.

    The shares for each half of the episodes are fitted on the other half. If episodes are
    independent, an episode's shares are then independent of its terms, so expected luck stays 0.
    """
    # Sort the episodes by instance and take every other one, so that each instance is in both
    # halves.
    is_odd = np.argsort(np.argsort(instances, kind="stable")) % 2 == 1
    luck = np.empty(len(values))
    for half in is_odd, ~is_odd:
        # Column 0 is what is left of the value with every share at 1. The others are the terms.
        columns = np.column_stack([values - terms.sum(axis=1), terms])[~half]
        # Instances differ in their means, which is not luck. So subtract each instance's mean.
        groups = np.unique(instances[~half], return_inverse=True)[1]
        means = [np.bincount(groups, column) / np.bincount(groups) for column in columns.T]
        columns -= np.transpose(means)[groups]
        columns[abs(columns) <= 1e-11 * abs(values).max()] = 0.0  # only rounding error
        shares = 1 + _corrections(columns[:, 1:], columns[:, 0], len(groups) - len(means[0]))
        # Rounding keeps the last bits of the machine's linear algebra out of results.
        luck[half] = (terms[half] * shares.clip(0, _MOST_SHARE).round(6)).sum(axis=1)
    return luck


def _corrections(terms: Floats, residuals: Floats, freedom: int) -> Floats:
    """Return what to add to each term's share of 1, by regressing `residuals` on `terms`.

    `freedom` is the degrees of freedom: the number of episodes less the number of instances.

    The result is one correction common to all terms, plus each term's own. The own corrections are
    shrunk towards 0 (after James and Stein), so that fitting noise cannot widen the interval much.
    They vanish unless they explain over twice the sum of squares that chance alone would.
    """
    total = terms.sum(axis=1)
    common = total @ residuals / (total @ total or 1)
    residuals = residuals - common * total
    own, _, rank, _ = np.linalg.lstsq(terms, residuals)
    explained = ((terms @ own) ** 2).sum()
    by_chance = rank * (residuals @ residuals - explained) / max(freedom - rank, 1)
    return np.asarray(common + own * max(1 - 2 * by_chance / (explained or 1), 0))


class Validation:
    """Fixed episodes on which a model is played again and again as it trains."""

    def __init__(self, task: Task, opening: Game) -> None:
        self._opening = opening
        numbers = opening.instances
        self._instances = np.zeros(opening.size, int) if numbers is None else numbers
        self._hindsight_luck = None
        with suppress(NotApplicableError):
            if opening.size >= FEWEST_EPISODES:
                terms = reference_luck(opening)
                self._hindsight_luck = hindsight_luck(
                    task, opening.hindsight, terms, self._instances
                )

    def regrets(self, play: Callable[[Game, Callable[[Array], object]], object]) -> Floats:
        """Return each episode's regret, with luck taken out where it can be measured.

        `play(game, step)` must play the Game to its end, calling `step` in place of `game.step`.
        """
        game = self._opening.fork()
        if self._hindsight_luck is None:
            play(game, game.step)
            return game.hindsight - game.value
        meter = meter_for(game)
        play(game, meter.metering(game.step))
        luck = fitted_luck(game.value, meter.terms(), self._instances)
        return game.hindsight - self._hindsight_luck - (game.value - luck)
