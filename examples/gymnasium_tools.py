"""Gymnasium's own wrappers and its asynchronous vector form: `python gymnasium_tools.py`."""

import gymnasium as gym
import numpy as np

# With the package's name in front, a worker process registers the id by itself.
ENV_ID = "rmgym:rmgym/SingleLeg-v0"


def first_regrets(envs: gym.vector.VectorEnv) -> list[float]:
    """Accept every request, and return the regret of each environment's first episode."""
    envs = gym.wrappers.vector.RecordEpisodeStatistics(envs)
    envs.reset(seed=0)
    regrets = np.full(envs.num_envs, np.nan)
    while np.isnan(regrets).any():
        _, _, terminated, _, info = envs.step(np.ones(envs.num_envs, np.int64))
        if terminated.any():
            regrets = np.where(terminated & np.isnan(regrets), 0 - info["episode"]["r"], regrets)
    envs.close()
    return list(map(float, regrets))


if __name__ == "__main__":
    native = gym.make_vec(ENV_ID, 2, reward="regret")
    print("native:", first_regrets(gym.wrappers.vector.NormalizeObservation(native)))
    stacked = [lambda env: gym.wrappers.FrameStackObservation(env, 3)]
    in_processes = gym.make_vec(ENV_ID, 2, "async", wrappers=stacked, reward="regret")
    print("async: ", first_regrets(in_processes))
