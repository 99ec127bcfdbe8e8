"""Decisions a second of `bayes` beside a warm highspy loop on the same LPs.

    python benchmarks/resolving.py [FOLDER]

FOLDER holds Topaloglu's instance files. Without it, generated networks of the same sizes stand in.
The exit status is 1 if a target is missed.
"""

import statistics
import sys
import time
from pathlib import Path

import highspy
import numpy as np

from baselines.network.allocation import BayesSelector
from rmgym.core.arrays import Floats
from rmgym.core.game import Game, Task, play_out
from rmgym.scenarios import load_scenario
from rmgym.tasks.booking import BookingProblem, BookingView

ROUNDS = 5
EPISODES = 1000
PEER_SOLVES = 4000

#: A built-in scenario, the instance that takes its place, and the least ratio wanted.
CASES = [
    ("network", None, 20),
    ("hub-4", "rm_200_4_1.6_8.0", 20),
    ("hub-8", "rm_600_8_1.6_8.0", 10),
]

#: The capacities, the bounds and the optimum of one LP.
Lp = tuple[Floats, Floats, float]


def started(task: Task) -> Game:
    game = task.game(EPISODES)
    game.start_all()
    return game


def record(task: Task, agent: BayesSelector) -> tuple[int, list[Lp]]:
    """Return how many LPs `bayes` solves, and those of the first episodes, in order of play."""
    game, count = started(task), 0
    view = game.view()
    assert isinstance(view, BookingView)
    episodes: list[list[Lp]] = [[] for _ in range(40)]
    agent.start(np.ones(EPISODES, np.bool_))
    while not game.done.all():
        actions = agent.act(view)
        count += int(view.fits.sum())
        for row in np.flatnonzero(view.fits[: len(episodes)]):
            optimum = float(agent.solver.plan[row] @ agent.problem.fares)
            episodes[row].append((view.remaining[row].copy(), agent.expected[row].copy(), optimum))
        game.step(actions.astype(np.int64))
    return count, [lp for episode in episodes for lp in episode][:PEER_SOLVES]


def our_speed(task: Task, agent: BayesSelector, count: int) -> float:
    """This times the environment's steps too, which the peer is spared."""
    game, start = started(task), time.perf_counter()
    play_out(game, agent)
    return count / (time.perf_counter() - start)


def peer_speed(problem: BookingProblem, lps: list[Lp]) -> float:
    resources, products = problem.usage.shape
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    columns, zeros = np.arange(products, dtype=np.int32), np.zeros(products)
    solver.addVars(products, zeros, zeros)
    solver.changeColsCost(products, columns, -problem.fares)
    for units in problem.usage:
        solver.addRow(-np.inf, 0.0, np.count_nonzero(units), columns[units > 0], units[units > 0])
    rows, floors = np.arange(resources, dtype=np.int32), np.full(resources, -np.inf)
    plans, start = [], time.perf_counter()
    for capacities, bounds, _ in lps:
        solver.changeColsBounds(products, columns, zeros, bounds)
        solver.changeRowsBounds(resources, rows, floors, capacities)
        solver.run()
        plans.append(solver.getSolution().col_value)
    seconds = time.perf_counter() - start
    np.testing.assert_allclose(np.array(plans) @ problem.fares, [lp[2] for lp in lps], 1e-6, 1e-3)
    return len(lps) / seconds


def main() -> int:
    missed = False
    for built_in, instance, target in CASES:
        is_at_hand = instance and len(sys.argv) > 1
        scenario = load_scenario(Path(sys.argv[1], f"{instance}.txt") if is_at_hand else built_in)
        task, agent = scenario.task, BayesSelector(scenario.task.problem)
        count, lps = record(task, agent)
        rounds = [
            (our_speed(task, agent, count), peer_speed(agent.problem, lps)) for _ in range(ROUNDS)
        ]
        ours, peer = map(statistics.median, zip(*rounds, strict=True))
        missed |= ours < target * peer
        verdict = f"{ours / peer:.0f}×  target {target}×{' MISSED' * (ours < target * peer)}"
        print(f"{scenario.name:<18} bayes {ours:>10,.0f}/s  highspy {peer:>7,.0f}/s  {verdict}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
