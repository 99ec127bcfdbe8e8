"""PPO in one file, in the manner of CleanRL: `python native_vector_loop.py [STEPS]`.

The native vector form restarts an episode on the step after it ends, and ignores that step's
action. Such steps are left out of the loss.
"""

import sys

import gymnasium as gym
import torch
from torch import nn

import rmgym

ENV_ID = "rmgym/SingleLeg-v0"
STEPS = int(sys.argv[1]) if sys.argv[1:] else 400_000
ENVS, ROLLOUT, EPOCHS, MINIBATCH = 256, 16, 4, 1024
LAMBDA, CLIP, RATE, REWARD_SCALE = 0.8, 0.2, 3e-3, 1 / 50

torch.manual_seed(0)
torch.set_num_threads(1)
envs = gym.make_vec(ENV_ID, num_envs=ENVS, reward="regret")
now = torch.as_tensor(envs.reset(seed=1000)[0])


def network(outputs: int) -> nn.Module:
    layers = nn.Linear(now.shape[1], 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh()
    return nn.Sequential(*layers, nn.Linear(64, outputs))


actor, critic = network(2), network(1)
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], RATE)
observations = torch.zeros(ROLLOUT, *now.shape)
actions = torch.zeros(ROLLOUT, ENVS, dtype=torch.long)
old_logs, rewards, advantages = torch.zeros(3, ROLLOUT, ENVS)
ended = torch.zeros(ROLLOUT + 1, ENVS, dtype=torch.bool)  # row t: did the step before t end it?

for _update in range(STEPS // (ENVS * ROLLOUT)):
    ended[0] = ended[-1]
    with torch.no_grad():
        for t in range(ROLLOUT):
            logs = actor(now).log_softmax(1)
            observations[t], actions[t] = now, logs.exp().multinomial(1)[:, 0]
            old_logs[t] = logs.gather(1, actions[t, :, None])[:, 0]
            seen, reward, terminated, _, _ = envs.step(actions[t].numpy())
            now, ended[t + 1] = torch.as_tensor(seen), torch.as_tensor(terminated)
            rewards[t] = torch.as_tensor(reward) * REWARD_SCALE
        values, ahead = critic(torch.cat([observations, now[None]]))[..., 0], torch.zeros(ENVS)
        for t in reversed(range(ROLLOUT)):
            later = ~ended[t + 1] * (values[t + 1] + LAMBDA * ahead)
            advantages[t] = ahead = rewards[t] + later - values[t]

    real = ~ended[:-1]
    batch = [
        x[real] for x in (observations, actions, old_logs, advantages, advantages + values[:-1])
    ]
    for _epoch in range(EPOCHS):
        for rows in torch.split(torch.randperm(len(batch[0])), MINIBATCH):
            states, taken, old, advantage, target = (x[rows] for x in batch)
            ratio = (actor(states).log_softmax(1).gather(1, taken[:, None])[:, 0] - old).exp()
            advantage = advantage / (batch[3].std() + 1e-8)
            gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
            loss = ((critic(states)[:, 0] - target) ** 2 - gain).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()

agents = {
    "ppo": lambda seen: int(actor(torch.as_tensor(seen)).argmax()),
    "dp": "dp",
    "fcfs": "fcfs",
}
print(rmgym.evaluate(ENV_ID, agents))
