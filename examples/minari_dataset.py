"""An offline data set of the optimal policy's play, in Minari: `python minari_dataset.py`."""

import os
import tempfile
import warnings

import gymnasium as gym
import minari

import rmgym

EPISODES = 100

warnings.filterwarnings("ignore", module="minari")  # it asks for an author, a link and more

with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder  # leave this out to keep it with your other data
    # Minari wants the same keys in every info. The last has more, so infos are not recorded.
    env = minari.DataCollector(gym.make("rmgym/SingleLeg-v0"))
    decide = rmgym.policy("dp", env)
    for episode in range(EPISODES):
        observation, _ = env.reset(seed=0, options={"episode": episode})
        terminated = False
        while not terminated:
            observation, _, terminated, _, _ = env.step(decide(observation))
    env.create_dataset("single-leg/dp-v0", algorithm_name="dp")

    dataset = minari.load_dataset("single-leg/dp-v0")
    revenue = sum(episode.rewards.sum() for episode in dataset) / EPISODES
    report = rmgym.evaluate(dataset.recover_environment(), "dp", EPISODES)
    print(f"mean revenue: {revenue:.2f} in the data, {report['dp'].value.mean():.2f} by evaluate")
