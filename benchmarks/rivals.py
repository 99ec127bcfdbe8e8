"""`mean-field` beside `lagrangian:solves=5` on Topaloglu's files: `python benchmarks/rivals.py`.

They are in $RMGYM_DATA/topaloglu. The exit status is 1 if a target is missed.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

from rmgym.agents import AgentSet
from rmgym.core import estimate
from rmgym.evaluation import play
from rmgym.scenarios import load_scenario

AGENTS = "mean-field", "lagrangian:solves=5"
EPISODES, MAX_TIME = 60, 0.5


def main() -> int:
    if not (paths := sorted(Path(os.environ.get("RMGYM_DATA", ""), "topaloglu").glob("rm_*.txt"))):
        print("set RMGYM_DATA to the folder of docs/inputs/public-data.md")
        return 0
    seconds, gains = np.zeros((len(paths), 2)), []
    for row, path in enumerate(paths):
        task, values = load_scenario(path).task, []
        for column, (label, agent) in enumerate(AgentSet(task.problem, AGENTS).agents.items()):
            play(task, {label: agent}, row, 1, split_regret=False)  # compiles
            start = time.process_time()
            values += [*play(task, {label: agent}, row, EPISODES, split_regret=False).value]
            seconds[row, column] = (time.process_time() - start) / EPISODES
        gains.append(values[0] - values[1])
        ours, theirs = 1000 * seconds[row]
        print(f"{path.stem}{ours:7.1f} ms{theirs:7.1f} ms{ours / theirs:6.2f}×", flush=True)
    gain, ratio = estimate(np.mean(gains, axis=0)), seconds[:, 0].sum() / seconds[:, 1].sum()
    print(f"regret less by {gain.mean:.0f} ± {gain.margin:.0f}, in {ratio:.2f}× the time")
    return int(not (gain.mean > (gain.margin or 0) and ratio <= MAX_TIME))


if __name__ == "__main__":
    sys.exit(main())
