"""Expected revenue with no sampling, by playing every row of sampled demand once."""

import math
from itertools import product

import numpy as np

from rmgym.core.agent import Agent
from rmgym.core.arrays import Floats
from rmgym.core.exact import Budget, NotExactError, certain_actions, require_no_memory
from rmgym.core.game import Game
from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.rules import scripted_game
from rmgym.tasks.totals.distributions import Law, Samples


def expected_value(problem: ProtectionProblem, law: Law, agent: Agent, thorough: bool) -> float:
    require_no_memory(agent, thorough)
    game, chances = _every_episode(problem, law, Budget(thorough))
    while not game.done.all():
        game.step(certain_actions(agent, game.view()))
    return math.fsum(chances * game.value)


def expected_hindsight(problem: ProtectionProblem, law: Law, thorough: bool) -> float | None:
    try:
        game, chances = _every_episode(problem, law, Budget(thorough))
    except NotExactError:
        return None
    return math.fsum(chances * game.hindsight)


def _every_episode(problem: ProtectionProblem, law: Law, budget: Budget) -> tuple[Game, Floats]:
    if not isinstance(law, Samples):
        raise NotExactError("demand is continuous")
    rows, stages = law.rows, len(problem.fares)
    chances = np.full(len(rows), 1 / len(rows))
    if law.is_independent:
        amounts, counts = zip(
            *(np.unique(each, return_counts=True) for each in rows.T), strict=True
        )
        budget.spend(math.prod(map(len, amounts)) * stages * 2)
        chances = (np.array(list(product(*counts))) / len(rows)).prod(axis=1)
        rows = np.array(list(product(*amounts)))
    else:
        budget.spend(rows.size)
    game = scripted_game(problem, rows)
    game.start_all()
    return game, chances
