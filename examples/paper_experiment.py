"""An ablation on the suite: does the regret reward help PPO? Its one argument is the steps."""

import sys
from functools import partial
from pathlib import Path

from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

import rmgym
from rmgym.training import SB3VecEnv

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000


def fit(scenario, seed, reward):
    """Train on one scenario, and yield the model five times on the way."""
    envs = VecNormalize(SB3VecEnv(scenario, 64, reward=reward), norm_obs=False)
    settings = {"n_steps": 16, "batch_size": 256, "n_epochs": 2, "learning_rate": 2e-3}
    model = MaskablePPO("MlpPolicy", envs, gamma=1.0, gae_lambda=0.8, seed=seed, **settings)
    for _ in range(5):
        model.learn(STEPS // 5, reset_num_timesteps=False)
        yield model.num_timesteps, model


variants = {reward: {"fit": partial(fit, reward=reward)} for reward in ("regret", "value")}
results = rmgym.sweep(
    "suite-v3",
    track=["guarantees", "scarce objects"],
    agents=variants,
    seeds=[0, 1, 2],
    workers=2,
    progress=True,
)
print(results.difference("regret", "value").round(1))
print(results.difference("regret", "learner").round(1))
results.plot("learning").savefig("curves.png")
Path("tables.tex").write_text(results.to_latex(), "utf-8")
