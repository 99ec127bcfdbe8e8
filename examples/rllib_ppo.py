"""PPO in RLlib: `python rllib_ppo.py [STEPS]`, after `pip install "ray[rllib]"`."""

import sys

import gymnasium as gym
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.tune import register_env

import rmgym

ENV_ID = "rmgym/SingleLeg-v0"
STEPS, BATCH = int(sys.argv[1]) if sys.argv[1:] else 50_000, 1000


def make_env(_: object) -> gym.Env[object, object]:
    env = rmgym.make(ENV_ID, reward="regret")  # a remote worker has not registered the id
    return gym.wrappers.TransformReward(env, lambda reward: float(reward) / 100)


torch.set_num_threads(1)
register_env("single-leg", make_env)
ppo = (
    PPOConfig()
    .environment("single-leg")
    .env_runners(num_env_runners=0, num_envs_per_env_runner=10)
    .training(gamma=0.8, lr=2e-3, train_batch_size_per_learner=BATCH, num_epochs=4)
    .debugging(seed=1000)
    .build_algo()
)
for _ in range(STEPS // BATCH):
    ppo.train()
module = ppo.get_module()


class Scores(torch.nn.Module):
    """It scores each action, and evaluate takes the best."""

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        outputs: dict[str, torch.Tensor] = module.forward_inference({"obs": observations})
        return outputs["action_dist_inputs"]


print(rmgym.evaluate(ENV_ID, {"ppo": Scores(), "dp": "dp", "fcfs": "fcfs"}))
