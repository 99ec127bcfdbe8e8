"""Size trained on against size played: `python benchmarks/transfer.py`, in about ten minutes.

Each cell is an agent's regret over that of `mean-field`, in percent, paired, with an interval over
instances. The exit status is 1 if a run does worse than `bayes` at any size.
"""

import sys
import tempfile
from typing import Any

import numpy as np

import rmgym
from rmgym.tasks.common.any_network import COLUMNS

TRAINED_ON, PLAYED = (3, 8), (3, 5, 8, 12)
INSTANCES, EPISODES = 25, 1000


class Bids:
    """The rule that training starts from: accept if the rows' bids add up to less than the fare."""

    def predict(self, rows: Any) -> Any:
        bids = rows[..., COLUMNS.index("bid")]
        return (bids / (1.0001 - bids)).sum(axis=-1) < 1


def main(folder: str) -> int:
    runs = {
        f"{size} spokes": rmgym.train(
            "airlines", out=f"{folder}/{size}", evaluate=False, spokes=size
        )
        for size in TRAINED_ON
    }
    agents = (
        runs | {"bids": Bids()} | {name: name for name in ("bayes", "lagrangian", "mean-field")}
    )
    missed = False
    for size in PLAYED:
        env = rmgym.make("airlines", spokes=size, instances=INSTANCES)
        report = rmgym.evaluate(env, agents, EPISODES, 0)
        unit = report.summary("mean-field").regret.mean / 100
        gaps = {label: np.array(report.difference("mean-field", label)) / unit for label in agents}
        print(
            size,
            "spokes:",
            *(f"{label} {x:+.1f} ± {margin:.1f};" for label, (x, margin) in gaps.items()),
        )
        missed |= any(gaps[label][0] > gaps["bayes"][0] for label in runs)
    return int(missed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(scratch))
