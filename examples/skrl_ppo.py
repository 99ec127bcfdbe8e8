"""PPO in skrl, on the native vector form: `python skrl_ppo.py [STEPS]`."""

import sys
from typing import Any

import gymnasium as gym
import torch
from skrl.agents.torch.ppo import PPO
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.models.torch import CategoricalMixin, DeterministicMixin, Model
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from torch import nn

import rmgym

ENV_ID = "rmgym/SingleLeg-v0"
STEPS, ENVS, ROLLOUT = int(sys.argv[1]) if sys.argv[1:] else 200_000, 128, 16

torch.set_num_threads(1)
set_seed(1000)
env = wrap_env(gym.make_vec(ENV_ID, ENVS, reward="regret"), verbose=False)
spaces = {"observation_space": env.observation_space, "action_space": env.action_space}


class Network(Model):
    def __init__(self, outputs: int) -> None:
        Model.__init__(self, **spaces)
        self.layers = nn.Sequential(
            nn.Linear(self.num_observations, 64), nn.Tanh(), nn.Linear(64, outputs)
        )

    def compute(self, inputs: dict[str, Any], role: str = "") -> tuple[Any, dict[str, Any]]:
        return self.layers(inputs["observations"]), {}


class Actor(CategoricalMixin, Network):
    def __init__(self) -> None:
        Network.__init__(self, 2)
        CategoricalMixin.__init__(self)


class Critic(DeterministicMixin, Network):
    def __init__(self) -> None:
        Network.__init__(self, 1)
        DeterministicMixin.__init__(self)


settings = {
    "rollouts": ROLLOUT,
    "discount_factor": 1.0,
    "gae_lambda": 0.8,
    "learning_rate": 3e-3,
    "rewards_shaper": lambda rewards, *_: rewards / 100,
    "experiment": {"write_interval": 0, "checkpoint_interval": 0},
}
actor, memory = Actor(), RandomMemory(memory_size=ROLLOUT, num_envs=ENVS)
agent = PPO(models={"policy": actor, "value": Critic()}, memory=memory, cfg=settings, **spaces)
run = {"timesteps": STEPS // ENVS, "headless": True, "disable_progressbar": True}
SequentialTrainer(env=env, agents=agent, cfg=run).train()

# The layers score each action, and evaluate takes the best.
print(rmgym.evaluate(ENV_ID, {"ppo": actor.layers, "dp": "dp", "fcfs": "fcfs"}))
