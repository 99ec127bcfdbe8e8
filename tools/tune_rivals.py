"""Choose each baseline's options for suite-v2: `python tools/tune_rivals.py > FILE`.

Every baseline that applies tries its grid on the scenario's true demand, with a seed that the suite
never plays. A released suite keeps its rivals, so this is to check them, and for the next suite:
baselines that came after suite-v2 are listed too.
"""

import json
import sys
from itertools import product
from typing import Any

import rmgym
from rmgym.agents import AgentSet
from rmgym.core import in_workers
from rmgym.evaluation import play
from rmgym.scenarios import Scenario
from rmgym.sweeps.plan import load_plan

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
    "lagrangian": [{"solves": [5, 20]}],
    "overbooking-limit": _EMSR[-1:],
    "perturbed-leader": [{"rate": _RATES}],
    "plan-ahead": [{"samples": [128, 512]}],
    "rlp": [{"solves": [20, 50], "ties": ["accept", "refuse"]}],
}


def candidates(name: str) -> list[str]:
    specs = [name]
    for grid in GRIDS.get(name, []):
        for values in product(*grid.values()):
            pairs = zip(grid, values, strict=True)
            specs.append(f"{name}:{','.join(f'{key}={value}'.lower() for key, value in pairs)}")
    return specs


def revenue(scenario: Scenario, spec: str) -> float:
    try:
        agents = AgentSet(scenario.task.problem, [spec]).agents
    except rmgym.InputError:
        return -float("inf")
    return float(play(scenario.task, agents, SEED, EPISODES, split_regret=False).value.mean())


def tuned_rivals(scenario: Scenario) -> list[str]:
    """Of options that tie, the first is taken, which may be the default."""
    names = AgentSet(scenario.task.problem).agents
    return [
        max(candidates(name), key=lambda spec: revenue(scenario, spec)) if name in GRIDS else name
        for name in names
    ]


def main() -> None:
    jobs = load_plan("suite-v2", {"agents": ["baselines"]}).jobs
    scenarios = {cell.scenario: job.scenario for cell, job in jobs.items()}
    print("# The baselines of suite-v2, with the options that tools/tune_rivals.py chose.")
    results = in_workers(tuned_rivals, list(scenarios.values()), WORKERS)
    for label, rivals in zip(scenarios, results, strict=True):
        print(f"{label} = {json.dumps(rivals)}", flush=True)
        print(f"Tuned {label}.", file=sys.stderr)


if __name__ == "__main__":
    main()
