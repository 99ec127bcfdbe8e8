"""DQN in Tianshou: `python tianshou_dqn.py [STEPS]`."""

import sys

import gymnasium as gym
import torch
from tianshou.algorithm.modelfree.dqn import DQN, DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import rmgym

ENV_ID = "rmgym/SingleLeg-v0"
STEPS, ENVS = int(sys.argv[1]) if sys.argv[1:] else 50_000, 16


def make_env() -> gym.Env[object, object]:
    env = gym.make(ENV_ID, reward="regret")
    return gym.wrappers.TransformReward(env, lambda reward: float(reward) / 100)


torch.set_num_threads(1)
torch.manual_seed(0)
envs, env = DummyVectorEnv([make_env] * ENVS), make_env()
envs.seed(1000)

network = Net(state_shape=env.observation_space.shape, action_shape=2, hidden_sizes=[64, 64])
policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.2)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=2e-3), gamma=0.8, target_update_freq=50)
collector = Collector(dqn, envs, VectorReplayBuffer(STEPS, ENVS), exploration_noise=True)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=collector,
        max_epochs=1,
        epoch_num_steps=STEPS,
        collection_step_num_env_steps=10 * ENVS,
        update_step_num_gradient_steps_per_sample=0.1,
        verbose=False,
        show_progress=False,
    )
)

# The inner network scores each action, and evaluate takes the best.
print(rmgym.evaluate(ENV_ID, {"dqn": network.model, "dp": "dp", "fcfs": "fcfs"}))
