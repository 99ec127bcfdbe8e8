"""An ablation on the suite: does the regret reward help PPO? Its one argument is the steps."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

import rmgym
from rmgym.training import SB3VecEnv

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000


def fit(scenario: Any, seed: int, reward: str) -> Iterator[tuple[int, MaskablePPO]]:
    """Train on one scenario, and yield the model five times on the way."""
    envs = VecNormalize(SB3VecEnv(scenario, 64, reward=reward), norm_obs=False)
    sizes: dict[str, Any] = {"n_steps": 16, "batch_size": 256, "n_epochs": 2}
    model = MaskablePPO("MlpPolicy", envs, 2e-3, gamma=1.0, gae_lambda=0.8, seed=seed, **sizes)
    for _ in range(5):
        model.learn(STEPS // 5, reset_num_timesteps=False)
        yield model.num_timesteps, model


variants = {reward: {"fit": partial(fit, reward=reward)} for reward in ("regret", "value")}
tracks = ["guarantees", "scarce objects"]
results = rmgym.sweep("suite-v3", track=tracks, agents=variants, seeds=[0, 1, 2], workers=2)
print(results.difference("regret", "value").round(1))
print(results.difference("regret", "learner").round(1))
results.plot("learning").savefig("curves.png")
Path("tables.tex").write_text(results.to_latex(), "utf-8")
