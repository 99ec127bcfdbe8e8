"""Steps a second beside CartPole-v1, resets included: `python benchmarks/stepping.py`.

Peers take turns, so that a busy spell of the machine falls on all alike, and each keeps its median
round. The exit status is 1 if a target is missed.
"""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from rmgym.scenarios import load_scenario

PEER = "CartPole-v1"
ROUNDS = 7
BATCH = 1024
# Several whole episodes of the default network, so that its resets weigh in fully.
SINGLE_STEPS, VECTOR_STEPS = 50_000, 5_000

#: The least ratios to the peer that are wanted, single and vector, by environment and setting.
TARGETS: dict[tuple[str, str], tuple[float | None, float | None]] = {
    ("SingleLeg-v0", "value"): (1, 2),
    ("Network-v0", "value"): (1, 2),
    ("NewsvendorExperts-v0", "value"): (None, 1),
    ("Overbooking-v0", "value"): (None, 1),
    ("Pricing-v0", "value"): (None, 1),
    ("Assortment-v0", "value"): (None, 0.25),
    ("SingleLeg-v0", "mixture"): (None, 1),
    ("SingleLeg-v0", "guarantee"): (None, 1),
    ("SingleLeg-v0", "regret"): (None, None),
    ("Network-v0", "regret"): (None, 0.8),
    ("Network-v0", "airlines"): (None, 0.0375),
}
SETTINGS: dict[str, dict[str, Any]] = {
    "value": {},
    "regret": {"reward": "regret"},
    "mixture": {"demand": load_scenario("uncertain-leg").arguments["demand"]},
    "airlines": load_scenario("airlines").arguments,
    "guarantee": {"guarantee": "best"},
}


def random_actions(space: gym.Space[Any], *shape: int) -> Any:
    rng = np.random.default_rng(0)
    if isinstance(space, gym.spaces.Discrete):
        return rng.integers(space.n, size=shape)
    if isinstance(space, gym.spaces.MultiBinary):
        return rng.integers(2, size=(*shape, *space.shape), dtype=np.int8)
    return rng.uniform(-1, 1, (*shape, 1)).astype(np.float32)


def single(env_id: str, **arguments: Any) -> Callable[[], int]:
    env = gym.make(env_id, **arguments)
    env.reset(seed=0)
    actions = list(random_actions(env.action_space, SINGLE_STEPS))

    def run() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return run


def vector(env_id: str, **arguments: Any) -> Callable[[], int]:
    envs = gym.make_vec(env_id, BATCH, vectorization_mode="vector_entry_point", **arguments)
    envs.reset(seed=0)
    actions = random_actions(envs.single_action_space, 101, BATCH)

    steps = VECTOR_STEPS // (5 if "instances" in arguments else 1)

    def run() -> int:
        for step in range(steps):
            envs.step(actions[step % len(actions)])
        return steps * BATCH

    return run


def median_speeds(runs: list[Callable[[], int]]) -> list[float]:
    speeds: list[list[float]] = [[] for _ in runs]
    for _ in range(1 + ROUNDS):
        for run, record in zip(runs, speeds, strict=True):
            start = time.perf_counter()
            record.append(run() / (time.perf_counter() - start))
    return [statistics.median(record[1:]) for record in speeds]  # the first round compiles


def main() -> int:
    missed = False
    for column, (title, form) in enumerate([("gym.make", single), (f"{BATCH} at once", vector)]):
        ours = [form(f"rmgym:rmgym/{name}", **SETTINGS[setting]) for name, setting in TARGETS]
        peer, *speeds = median_speeds([form(PEER), *ours])
        print(f"{title}\n  {PEER:<30}{peer:>13,.0f} steps/s")
        for ((name, setting), targets), speed in zip(TARGETS.items(), speeds, strict=True):
            target, ratio = targets[column], speed / peer
            verdict = "" if target is None else f"  target {target}×"
            if target is not None and ratio < target:
                missed, verdict = True, f"{verdict} MISSED"
            print(f"  {name + ', ' + setting:<30}{speed:>13,.0f} steps/s {ratio:6.3f}×{verdict}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
