"""`generalist` beside its rivals: `python benchmarks/generalist.py`, in about an hour.

Topaloglu's files are in $RMGYM_DATA/topaloglu. The exit status is 1 if a target is missed.
"""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmgym.agents import AgentSet
from rmgym.core import Estimate, Floats, estimate
from rmgym.evaluation import play
from rmgym.scenarios import load_scenario

SEED, INSTANCES = 2026, 100
LINES = {
    "generator": "line",
    "instances": INSTANCES,
    "legs": {"between": [5, 10]},
    "longest": 5,
    "periods": {"between": [100, 300]},
    "load": {"between": [0.9, 2.0]},
    "load_spread": {"between": [0, 0.3]},
    "fare_ratio": {"between": [2, 10]},
    "order": {"one_of": ["low-first", "low-first", "mixed"]},
}
MARKOV = {"kind": "markov", "horizon": 60, "transition": [[0.9, 0.1], [0.1, 0.9]]}
MARKOV |= {"probabilities": [[0.1, 0.5], [0.5, 0.2]]}
SMALL_LINE = {"generator": "line", "legs": 3, "periods": 60}
LEGS = load_scenario("legs").arguments | {"instances": INSTANCES, "volume_cv": None}

#: Each has a scenario, episodes, and the most by which regret may pass a rival's, in percent.
#: With 0 it must be ahead beyond the interval, and with None there is no target.
CASES: dict[str, tuple[Any, int, dict[str, float | None]]] = {
    "100 lines": (
        LINES,
        2000,
        {"mean-field": 0, "mean-field:solves=50": None, "lagrangian:solves=20": 0},
    ),
    "100 networks": ("networks", 1000, {"lagrangian": 0, "mean-field": None}),
    "hub-16": ("hub-16", 1000, {"lagrangian": 0}),
    "hub-4-uncertain": ("hub-4-uncertain", 2000, {"mean-field": 1}),
    "single-leg": ("single-leg", 100_000, {"dp": 2}),
    "100 legs": (LEGS, 50_000, {"dp": 2}),
    "triangle": ("triangle", 20_000, {"dp": None, "mean-field": None}),
    "three legs in a line": (SMALL_LINE, 10_000, {"dp": None, "mean-field": None}),
    "markov": ({"env": "SingleLeg", "demand": MARKOV}, 20_000, {"dp": None}),
    "lan-medium": ("lan-medium", 20_000, {"dp": None}),
    "three-fares": ("three-fares", 5000, {"dp": None}),
    "network": ("network", 1000, {"bayes": None, "frt": None}),
}


class Played(NamedTuple):
    #: A mean for each instance of a set, and otherwise each episode's.
    regrets: Floats
    milliseconds: float


def played(source: Any, agent: str, episodes: int, seed: int = SEED) -> Played:
    """The time takes in setting up."""
    task = load_scenario(source).task
    play(task, AgentSet(task.problem, agent).agents, seed, 1, split_regret=False)  # compiles
    task, start = load_scenario(source).task, time.process_time()
    outcomes = play(task, AgentSet(task.problem, agent).agents, seed, episodes, split_regret=False)
    milliseconds = 1000 * (time.process_time() - start) / episodes
    regrets = outcomes.hindsight - outcomes.value[0]
    is_set = bool(task.problem.instance_digests)
    return Played(regrets.reshape(-1, INSTANCES).mean(axis=0) if is_set else regrets, milliseconds)


def compared(name: str, rival: str, ours: Played, theirs: Played) -> Estimate:
    """Print and return how much more regret the generalist has, in percent of the rival's."""
    mean, margin = gap = estimate(100 * (ours.regrets - theirs.regrets) / theirs.regrets.mean())
    regrets = f"{ours.regrets.mean():9,.1f} against {theirs.regrets.mean():9,.1f}"
    times = f"{ours.milliseconds:6.2f} ms against {theirs.milliseconds:7.2f}"
    print(f"{name:<22}{rival:<22}{regrets}{mean:+7.2f} ± {margin or 0:4.2f}%{times}", flush=True)
    return gap


def is_ahead(gap: Estimate) -> bool:
    return gap.mean < 0 and gap.excludes_zero


def misses_on_topaloglu(paths: list[Path], measure: Callable[..., Played]) -> bool:
    agents = "generalist", "mean-field", "lagrangian:solves=5", "lagrangian"
    each = {x: [measure(path, x, 1000, SEED + k) for k, path in enumerate(paths)] for x in agents}
    means = {
        x: Played(*(np.mean(part, axis=0) for part in zip(*each[x], strict=True))) for x in agents
    }
    gaps = {
        rival: compared("Topaloglu's", rival, means["generalist"], means[rival])
        for rival in agents[1:]
    }
    leads = {}
    for rival in agents[1:]:
        pairs = zip(each["generalist"], each[rival], strict=True)
        own = [estimate(ours.regrets - theirs.regrets) for ours, theirs in pairs]
        leads[rival] = sum(gap.mean < 0 for gap in own), sum(map(is_ahead, own))
        print(f"  ahead of {rival} on {leads[rival][0]}, beyond the interval on {leads[rival][1]}")
    is_quick = 5 * means["generalist"].milliseconds <= means["mean-field"].milliseconds
    leads_enough = leads["lagrangian"][1] == len(paths) and leads[agents[2]][0] >= len(paths) - 4
    return not (is_quick and leads_enough and gaps["mean-field"].mean <= 0.5)


def main(measure: Callable[..., Played] = played) -> int:
    paths = sorted(Path(os.environ.get("RMGYM_DATA", ""), "topaloglu").glob("rm_*.txt"))
    missed = bool(paths) and misses_on_topaloglu(paths, measure)
    for name, (source, episodes, targets) in CASES.items():
        ours = measure(source, "generalist", episodes)
        for rival, most in targets.items():
            gap = compared(name, rival, ours, measure(source, rival, episodes))
            missed |= most is not None and not (gap.mean <= most if most else is_ahead(gap))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
