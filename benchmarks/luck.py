"""What taking luck out gains, and what it costs: `python benchmarks/luck.py`.

Each row gives margins as shares of the plain ones, on the default episodes. Topaloglu's airline is
read from $RMGYM_DATA. The exit status is 1 if the cost misses its target.
"""

import os
import sys
import time
from pathlib import Path
from typing import Any

import rmgym
from rmgym.core import Floats
from rmgym.sweeps.plan import load_plan

MAX_TIME = 1.2
AIRLINE = Path(os.environ.get("RMGYM_DATA", ""), "topaloglu", "rm_200_4_1.6_8.0.txt")
#: For each scenario, a strong agent and one to compare it with.
PAIRS = {
    "single-leg": ["dp", "emsr-b"],
    "BidPrice": ["dp", "fcfs"],
    "triangle": ["dp", "generalist"],
    "hub-4": ["mean-field", "generalist"],
    "airlines": ["mean-field", "generalist"],
    "uncertain-leg": ["dp", "generalist"],
    "hub-4-uncertain": ["generalist", "mean-field"],
    "Overbooking": ["dp", "bayes"],
    "overbooked-triangle": ["dp", "decomposition"],
    "price-menu": ["dp", "fluid"],
    "price-mixture": ["dp", "qmdp"],
    "parallel-flights": ["dp", "rlp"],
}


def show_gains(name: str, scenario: Any, agents: list[str]) -> None:
    """Print the gain on the first agent's value, and on its lead over each of the others."""
    report = rmgym.evaluate(scenario, agents, exact=False)

    def share(less_luck: Floats, plain: Floats) -> float:
        return (report.estimate(less_luck).margin or 0) / (report.estimate(plain).margin or 1)

    first, *others = (report[label] for label in agents)
    print(f"{name:22}{agents[0]:12}{share(first.value_less_luck, first.value):6.3f}", end="")
    for label, other in zip(agents[1:], others, strict=True):
        lead = share(first.value_less_luck - other.value_less_luck, first.value - other.value)
        print(f"   over {label} {lead:.3f}", end="")
    print(flush=True)


def seconds(raw: bool) -> float:
    start = time.process_time()
    rmgym.evaluate("hub-4", raw=raw)
    return time.process_time() - start


def main() -> int:
    jobs = load_plan("suite-v3", {"agents": ["baselines"]}, ["overbooking"], None).jobs
    of_the_suite = {cell.scenario: job.scenario for cell, job in jobs.items()}
    for name, agents in PAIRS.items():
        show_gains(name, of_the_suite.get(name, name), agents)
    if AIRLINE.exists():
        show_gains(AIRLINE.stem, AIRLINE, ["mean-field", "generalist", "lagrangian"])
    rmgym.evaluate("hub-4", episodes=30)  # compiles
    ratio = seconds(raw=False) / seconds(raw=True)
    print(f"evaluate hub-4 takes {ratio:.2f}× as long as with raw=True; the target is {MAX_TIME}")
    return int(ratio > MAX_TIME)


if __name__ == "__main__":
    sys.exit(main())
