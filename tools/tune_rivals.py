"""Choose each rival's options for suite-v3: `python tools/tune_rivals.py DATA [TRACK...]`.

Every baseline that applies tries its grid on what an entry is trained on, with a seed that the
suite never plays. A released track keeps its rivals, so this is to check them, and for a new track.
"""

import json
import sys
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import rmgym
from rmgym.agents import AgentSet
from rmgym.core import in_workers
from rmgym.evaluation import play
from rmgym.scenarios import Scenario, load_scenario
from rmgym.scenarios.suite import load_suite
from rmgym.sweeps.plan import load_plan
from rmgym.system.registry import AGENTS

SEED, EPISODES, WORKERS = 7000, 500, 2

_Grid = dict[str, list[Any]]

_SOLVES, _RATES = [5, 20, 50, 200], [0.5, 2, 4, 8, 16, 32, 64, 128, 512]
_BETAS = [round(0.1 * tenths, 1) for tenths in (*range(2, 21, 2), 25, 30, 40, 60)]
_EMSR: list[_Grid] = [
    {"nesting": ["theft"]},
    {"update": [True]},
    {"service": [0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95]},
]

#: The grids that each baseline tries beside its defaults. Options that it lacks here are skipped.
#: Where more solves or samples always help, a grid ends at about a tenth of a second an episode.
GRIDS: dict[str, list[_Grid]] = {
    "arm": [{"beta": _BETAS}, {"beta": _BETAS[1::2], "update": [True]}],
    "ball-queyranne": [{"nesting": ["theft"]}, {"rounding": ["down", "random"]}],
    "ball-queyranne-dynamic": [{"rounding": ["safe"]}],
    "cdlp": [{"solves": [1, 20, 50, 200]}],
    "dlp": [{"solves": _SOLVES}, {"solves": _SOLVES, "ties": ["refuse"]}],
    "dual-descent": [{"step": [0.25, 0.5, 1, 4, 8]}],
    "emsr-a": _EMSR,
    "emsr-b": _EMSR,
    "fluid": [{"resolve": [False]}],
    "forecaster": [
        {"memory": [0.7, 0.8, 0.9, 0.95, 1], "prior": [1, 3, 10, 100], "sharpness": [0.5, 1, 2]}
    ],
    "fr": [{"solves": [5, 20]}],
    "frt": [{"solves": [5, 20]}],
    "hedge": [{"rate": _RATES}],
    "ir": [{"solves": [3, 6, 20, 50]}],
    "irt": [{"solves": [3, 6, 20, 50]}],
    "kalman": [{"jumps": [True]}],
    "lagrangian": [{"solves": [5, 20]}],
    "max-welfare": [{"search": [True]}],
    "mean-field": [{"solves": [50], "bins": [3, 6]}],
    "overbooking-limit": _EMSR[-1:],
    "perturbed-leader": [{"rate": _RATES}],
    "plan-ahead": [{"samples": [128, 512]}],
    "rlp": [
        {"solves": [20, 50], "ties": ["accept", "refuse"]},
        {"samples": [16, 64], "spread": [1, 1.5, 2]},
    ],
}
#: Where these scenarios differ: demand can be learned, or more solves would take too long.
OWN_GRIDS: dict[str, dict[str, list[_Grid]]] = {
    "hub-4-uncertain": {"lagrangian": [{"solves": [5, 20], "update": [True]}]},
    "long-bus-line": {"mean-field": [{"solves": [50], "bins": [3]}]},
    "long-line": {"lagrangian": [{"solves": [5]}], "mean-field": [{"solves": [1]}]},
    "airlines": {"lagrangian": [{"solves": [5]}]},
}
#: These differ by less than tuning's noise, so each plays wherever its baseline does.
BESIDE = {"leg-groups": ["leg-groups:size=3", "leg-groups:size=5"]}
# On many networks each rival is set up for each, so only the strong and the usual ones play.
ON_MANY = ["bayes", "dlp", "fcfs", "lagrangian", "mean-field", "random", "rlp"]


def specs(name: str, grids: list[_Grid]) -> list[str]:
    return [
        f"{name}:{','.join(f'{key}={x}'.lower() for key, x in zip(grid, values, strict=True))}"
        for grid in grids
        for values in product(*grid.values())
    ]


def candidates(label: str, name: str) -> list[str]:
    own = OWN_GRIDS.get(label, {}).get(name)
    return [name, *specs(name, own or GRIDS.get(name, []))]


def revenue(scenario: Scenario, spec: str) -> float:
    try:
        agents = AgentSet(scenario.task.problem, [spec]).agents
    except rmgym.InputError:
        return -float("inf")
    episodes = len(scenario.episode_names or range(EPISODES))
    value = float(play(scenario.task, agents, SEED, episodes, split_regret=False).value.mean())
    print(f"{scenario.name}: {spec} earns {value:,.3f}", file=sys.stderr)
    return value


def tuned_rivals(labelled: tuple[str, Scenario]) -> list[str]:
    """Of options that tie, the first is taken, which may be the default."""
    label, scenario = labelled
    analytic = [name for name in AGENTS.built_in_names() if name != "generalist"]
    names = AgentSet(scenario.task.problem, among=ON_MANY if label == "airlines" else analytic)
    tried = [candidates(label, name) for name in names.agents]
    best = [max(own, key=partial(revenue, scenario)) if own[1:] else own[0] for own in tried]
    return [spec for each in best for spec in (each, *BESIDE.get(each, ()))]


def main(data: Path, tracks: list[str]) -> None:
    jobs = load_plan("suite-v3-quick", {"agents": ["baselines"]}, tracks, data).jobs
    places, scenarios = load_suite("suite-v3").places, {}
    for cell, job in jobs.items():
        train_on = places[cell.scenario].train_on
        scenario = load_scenario(train_on or job.scenario)
        scenarios[train_on or cell.scenario] = scenario.for_training()
    print("# The rivals of suite-v3, with the options that tools/tune_rivals.py chose.")
    results = in_workers(tuned_rivals, list(scenarios.items()), WORKERS)
    for label, rivals in zip(scenarios, results, strict=True):
        print(f"{label} = {json.dumps(rivals)}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
