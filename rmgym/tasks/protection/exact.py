"""Expected revenue with no sampling, by playing every row of sampled demand once."""

import math
from itertools import product

import numpy as np

from rmgym.core import (
    Agent,
    Budget,
    Floats,
    Game,
    NotExactError,
    certain_actions,
    require_no_memory,
)
from rmgym.tasks.common import Samples, TotalsDistribution
from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.rules import scripted_game


def expected_value(
    problem: ProtectionProblem, distribution: TotalsDistribution, agent: Agent, thorough: bool
) -> float:
    require_no_memory(agent, thorough)
    game, probabilities = _every_episode(problem, distribution, Budget(thorough))
    while not game.done.all():
        game.step(certain_actions(agent, game.view()))
    return math.fsum(probabilities * game.value)


def expected_hindsight(
    problem: ProtectionProblem, distribution: TotalsDistribution, thorough: bool
) -> float | None:
    try:
        game, probabilities = _every_episode(problem, distribution, Budget(thorough))
    except NotExactError:
        return None
    return math.fsum(probabilities * game.hindsight)


def _every_episode(
    problem: ProtectionProblem, distribution: TotalsDistribution, budget: Budget
) -> tuple[Game, Floats]:
    if not isinstance(distribution, Samples):
        raise NotExactError("demand is continuous")
    rows = distribution.rows
    stages = len(problem.fares)
    probabilities = np.full(len(rows), 1 / len(rows))
    if distribution.is_independent:
        amounts, counts = zip(
            *(np.unique(each, return_counts=True) for each in rows.T), strict=True
        )
        budget.spend(math.prod(map(len, amounts)) * stages * 2)
        probabilities = (np.array(list(product(*counts))) / len(rows)).prod(axis=1)
        rows = np.array(list(product(*amounts)))
    else:
        budget.spend(rows.size)
    game = scripted_game(problem, rows)
    game.start_all()
    return game, probabilities
