"""Steps a second beside CartPole-v1, resets included: `python benchmarks/stepping.py`.

It times every environment and built-in scenario through `gym.make`, `make_vec` and `SB3VecEnv`.
Each takes turns with its peer, so that a busy spell of the machine falls on both, and the median
ratio is kept. The exit status is 1 if a target is missed.
"""

import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np

import rmgym
from rmgym.envs import TASKS
from rmgym.scenarios.files import built_in_scenarios

PEER = "CartPole-v1"
ROUNDS = 3
BATCH = 1024
SECONDS = 0.1

VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "SingleLeg, regret": ("SingleLeg", {"reward": "regret"}),
    "SingleLeg, guarantee": ("SingleLeg", {"guarantee": "best"}),
    "Network, regret": ("Network", {"reward": "regret"}),
    "hub-8, regret": ("hub-8", {"reward": "regret"}),
    "small-network, regret": ("small-network", {"reward": "regret"}),
    "airlines, graph": ("airlines", {"observation": "graph"}),
}
#: The least ratios to the peer that are wanted, single and vector.
TARGETS = {
    "SingleLeg": (1, 2),
    "Network": (1, 2),
    "NewsvendorExperts": (0, 1),
    "Overbooking": (0, 1),
    "Pricing": (0, 1),
    "Assortment": (0, 0.25),
    "uncertain-leg": (0, 1),
    "SingleLeg, guarantee": (0, 1),
    "Network, regret": (0, 0.8),
    "OnlineAllocation": (0.4, 0.18),
    "legs": (0.3, 0.04),
    "airlines": (0.3, 0.06),
    "airlines, graph": (0.15, 0.05),
}
TWO_THREADS = 1.6

#: Takes some steps, and returns how many there were in all the environments.
Run = Callable[[], int]


def random_actions(space: gym.Space[Any], *shape: int) -> Any:
    rng = np.random.default_rng(0)
    if isinstance(space, gym.spaces.Discrete):
        return rng.integers(space.n, size=shape)
    if isinstance(space, gym.spaces.MultiBinary):
        return rng.integers(2, size=(*shape, *space.shape), dtype=np.int8)
    return rng.uniform(-1, 1, (*shape, 1)).astype(np.float32)


def single(env: gym.Env[Any, Any]) -> Run:
    env.reset(seed=0)
    actions = list(random_actions(env.action_space, 3001))

    def run() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return run


def vector(envs: Any, steps: int = 601) -> Run:
    """Return a run of enough steps that most scenarios' resets weigh in fully."""
    envs.reset()
    space = getattr(envs, "single_action_space", envs.action_space)
    actions = random_actions(space, 101, envs.num_envs)

    def run() -> int:
        for step in range(steps):
            envs.step(actions[step % len(actions)])
        return int(steps * envs.num_envs)

    return run


def speed(run: Run) -> float:
    steps = 0
    start = time.perf_counter()
    while (spent := time.perf_counter() - start) < SECONDS:
        steps += run()
    return steps / spent


def ratio(ours: Run, peer: Run) -> float:
    ours()  # this compiles
    return statistics.median(speed(ours) / speed(peer) for _ in range(ROUNDS))


def main() -> int:
    peers = [single(gym.make(PEER)), vector(gym.make_vec(PEER, BATCH, "vector_entry_point"))]
    forms: list[Any] = [
        lambda name, **changes: single(rmgym.make(name, **changes)),
        lambda name, **changes: vector(rmgym.make_vec(name, BATCH, **changes)),
    ]
    if find_spec("stable_baselines3"):
        from stable_baselines3.common.vec_env import DummyVecEnv

        from rmgym.training import SB3VecEnv

        peers.append(vector(DummyVecEnv([partial(gym.make, PEER)] * 64), 101))
        forms.append(lambda name, **changes: vector(SB3VecEnv(name, 64, **changes)))
    print(f"{'':24}{'gym.make':>14}{f'{BATCH} at once':>14}{'64 in SB3':>14}")
    print(f"{PEER + ', steps/s':24}" + "".join(f"{speed(peer):14,.0f}" for peer in peers))
    missed = False
    plain: Any = {name: (name, {}) for name in [*TASKS.ids_by_name(), *built_in_scenarios()]}
    for label, (name, changes) in (plain | VARIANTS).items():
        ratios = [ratio(x(name, **changes), peer) for x, peer in zip(forms, peers, strict=True)]
        targets = TARGETS.get(label, (0, 0))
        is_short = any(ours < least for ours, least in zip(ratios, targets, strict=False))
        missed |= is_short
        verdict = f"  MISSED {targets}" * is_short
        print(f"{label:24}" + "".join(f"{each:13.3f}×" for each in ratios) + verdict, flush=True)
    batches = (rmgym.make_vec("hub-8", 4096, reward="regret", num_threads=k) for k in (2, 1))
    gain = ratio(*map(vector, batches))
    print(f"Two threads give {gain:.2f}× one; the target is {TWO_THREADS}×")
    return int(missed or gain < TWO_THREADS)


if __name__ == "__main__":
    sys.exit(main())
