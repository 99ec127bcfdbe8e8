"""How `rmgym evaluate` grows with the horizon and the episodes: `python benchmarks/scaling.py`.

Each size runs in a process of its own, so that its peak memory is its own. The exit status is 1 if
a target is missed.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import rmgym

AGENTS = ["frt", "irt"]
#: Ten times the work may take this many times as long.
MAX_GROWTH = 12
MAX_MEGABYTES = 1000


def network(horizon: int) -> dict[str, Any]:
    demand = {"kind": "poisson", "horizon": horizon, "rates": [1] * 5}
    return {"env": "Network", "capacities": [horizon] * 4, "demand": demand}


def evaluate(scenario: Any, agents: list[str], episodes: int) -> tuple[float, float]:
    rmgym.evaluate(network(1000), agents, 2)  # loads the compiled code
    start = time.perf_counter()
    rmgym.evaluate(scenario, agents, episodes)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure(title: str, scenario: Any, agents: list[str], episodes: int) -> tuple[float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        seconds, megabytes = process.submit(evaluate, scenario, agents, episodes).result()
    print(f"{title:<40}{seconds:7.1f} s {megabytes:6.0f} MB", flush=True)
    return seconds, megabytes


def main() -> int:
    base, _ = measure("T = 5,000 and 1,000 episodes", network(5000), AGENTS, 1000)
    longer, megabytes = measure("T = 50,000 and 1,000 episodes", network(50_000), AGENTS, 1000)
    wider, _ = measure("T = 5,000 and 10,000 episodes", network(5000), AGENTS, 10_000)
    measure("hub-50, dlp and 1,000 episodes", "hub-50", ["dlp"], 1000)
    print(f"10× the horizon: {longer / base:.1f}×; 10× the episodes: {wider / base:.1f}×")
    missed = max(longer, wider) > MAX_GROWTH * base or megabytes > MAX_MEGABYTES
    print(f"targets: {MAX_GROWTH}× and {MAX_MEGABYTES} MB{' MISSED' * missed}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
