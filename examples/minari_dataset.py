"""An offline data set of the optimal policy's play, in Minari: `python minari_dataset.py`."""

import os
import tempfile

import minari

import rmgym

EPISODES = 100

with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder  # leave this out to keep it with your other data
    rmgym.collect("single-leg", "dp", EPISODES).to_minari("single-leg/dp-v0")

    dataset = minari.load_dataset("single-leg/dp-v0")
    revenue = sum(episode.rewards.sum() for episode in dataset) / EPISODES
    report = rmgym.evaluate(dataset.recover_environment(), "dp", EPISODES, seed=0)  # collect's
    print(f"mean revenue: {revenue:.2f} in the data, {report['dp'].value.mean():.2f} by evaluate")
