"""The CDLP of 200 products in overlapping segments: `python benchmarks/choice.py`.

Each is solved or refused, beside HiGHS on one episode's hindsight. The exit status is 1 if a target
is missed.
"""

import sys
import time
from typing import Any

import numpy as np

import rmgym
from baselines.assortment.choice_lp import cdlp_bound
from rmgym.scenarios import load_scenario

PRODUCTS, LEGS, HORIZON = 200, 20, 1000
#: The segments, and the products that each considers.
SHAPES = [(40, 8), (10, 40), (50, 20), (60, 30), (200, 100)]
MAX_SECONDS = 60


def market(products: int, segments: int, considered: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    usage, weights = np.zeros((LEGS, products), int), np.zeros((segments, products))
    for column in usage.T:
        column[rng.choice(LEGS, rng.integers(1, 3), replace=False)] = 1
    for row in weights:
        row[rng.choice(products, considered, replace=False)] = rng.uniform(0.5, 9, considered)
    share = {"probability": 0.9 / segments, "no_purchase": 5}
    return {
        "env": "Assortment",
        "capacities": [HORIZON // (2 * LEGS)] * LEGS,
        "fares": rng.integers(20, 200, products),
        "usage": usage,
        "horizon": HORIZON,
        "demand": {"kind": "mnl", "segments": [share | {"weights": row} for row in weights]},
    }


def main() -> int:
    cdlp_bound(load_scenario(market(12, 3, 9)).task.problem)  # loads the compiled code
    missed = False
    for segments, considered in SHAPES:
        task, start = (
            load_scenario(market(PRODUCTS, segments, considered)).task,
            time.perf_counter(),
        )
        try:
            outcome = f"{cdlp_bound(task.problem)[1]:,.2f}"
        except rmgym.NotApplicableError:
            outcome = "refused"
        seconds = time.perf_counter() - start
        task.game(1).start_all()
        peer = time.perf_counter() - start - seconds
        missed |= seconds > MAX_SECONDS
        print(
            f"{segments:>4} segments of {considered:>3} {outcome:>10} {seconds:5.1f} s"
            f" {seconds / peer:6.1f}× hindsight{' MISSED' * (seconds > MAX_SECONDS)}",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
