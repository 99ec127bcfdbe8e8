"""Plain Stable-Baselines3, with its own `make_vec_env`: `python sb3_make_vec_env.py [STEPS]`."""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import rmgym

ENV_ID = "rmgym/SingleLeg-v0"
STEPS = int(sys.argv[1]) if sys.argv[1:] else 100_000

torch.set_num_threads(1)  # faster, for a network this small
envs = make_vec_env(ENV_ID, n_envs=32, seed=1000, env_kwargs={"reward": "regret"})
model = PPO(
    "MlpPolicy",
    VecNormalize(envs),
    gamma=1.0,
    gae_lambda=0.8,
    n_steps=32,
    batch_size=256,
    n_epochs=4,
    learning_rate=2e-3,
    seed=1000,
    device="cpu",
)
model.learn(STEPS)
print(rmgym.evaluate(ENV_ID, {"ppo": model, "dp": "dp", "fcfs": "fcfs"}))
