"""PPO in TorchRL, on its `GymEnv`: `python torchrl_ppo.py [STEPS]`."""

import sys

import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymEnv
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import rmgym

ENV_ID = "rmgym/SingleLeg-v0"
STEPS, ROLLOUT = int(sys.argv[1]) if sys.argv[1:] else 50_000, 512

torch.set_num_threads(1)
torch.manual_seed(0)
env = GymEnv(ENV_ID, categorical_action_encoding=True, reward="regret")
env.set_seed(1000)

width = env.observation_spec["observation"].shape[0]
network = MLP(width, 2, num_cells=[64, 64])
actor = ProbabilisticActor(
    TensorDictModule(network, in_keys=["observation"], out_keys=["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    default_interaction_type="random",
    return_log_prob=True,
)
critic = ValueOperator(MLP(width, 1, num_cells=[64, 64]))
advantage = GAE(gamma=1.0, lmbda=0.8, value_network=critic)
loss = ClipPPOLoss(actor, critic, normalize_advantage=True)
optimiser = torch.optim.Adam(loss.parameters(), 3e-3)

for _ in range(STEPS // ROLLOUT):
    with torch.no_grad():
        batch = env.rollout(ROLLOUT, actor, break_when_any_done=False)
        batch["next", "reward"] /= 100
        advantage(batch)
    for _ in range(10):
        parts = loss(batch)
        optimiser.zero_grad()
        (parts["loss_objective"] + parts["loss_critic"] + parts["loss_entropy"]).backward()
        optimiser.step()

# The network scores each action, and evaluate takes the best.
print(rmgym.evaluate(ENV_ID, {"ppo": network, "dp": "dp", "fcfs": "fcfs"}))
