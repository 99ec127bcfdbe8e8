"""How soon `opt` is ready for a long horizon: `python benchmarks/newsvendor.py`.

Its peer is Theorem 3.4.4's recursion in NumPy on all of its breakpoints, keeping none of them. The
exit status is 1 if a target is missed.
"""

import resource
import sys
import time
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import rmgym

UNDERAGE, HORIZON = 9, 5000
MAX_SECONDS, MAX_BYTES = 5, 10**9


def by_numpy() -> float:
    b, f = UNDERAGE, np.minimum(np.arange(-HORIZON * UNDERAGE, HORIZON * UNDERAGE + 1), 0.0)
    for _ in range(HORIZON):
        up, down = b * f[b + 1 : 1 - b] + f[: -2 * b], b * f[b - 1 : -b - 1] + f[2 * b :]
        f = np.minimum(up, down) / (b + 1)
    return float(-f[0])


def by_opt(env: gym.Env[Any, Any]) -> float:
    decide = rmgym.policy("opt", env)
    decide()
    return float((decide.agent.limits() or {})["guaranteed_regret"])


def main() -> int:
    env = rmgym.make("NewsvendorExperts", underage=UNDERAGE, overage=1, horizon=HORIZON)
    env.reset(seed=0)
    ours, seconds = partial(by_opt, env), {}
    for name, run in (("opt, first use", ours), ("opt, again", ours), ("NumPy", by_numpy)):
        start = time.perf_counter()
        value = run()
        seconds[name] = time.perf_counter() - start
        print(f"{name:<16}{seconds[name]:7.3f} s   minimax regret {value:.9f}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (sys.platform == "darwin" or 1024)
    missed = seconds["opt, first use"] > MAX_SECONDS or peak > MAX_BYTES
    print(
        f"{seconds['NumPy'] / seconds['opt, again']:.1f}× NumPy, peak memory {peak / 1e6:,.0f} MB;"
        f" targets {MAX_SECONDS} s and {MAX_BYTES / 1e6:,.0f} MB{' MISSED' * missed}"
    )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
