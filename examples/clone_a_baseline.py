"""Clone the optimal policy from a data set of its play: `python clone_a_baseline.py`."""

import torch

import rmgym

EPISODES, EPOCHS, BATCH = 2000, 20, 512

# Random actions bring it to states that the teacher alone would not. They are no labels, though.
data = rmgym.collect("single-leg", "dp", EPISODES, seed=0, random_rate=0.1)
assert data.action_masks is not None
lessons = ~data.is_random & data.action_masks.all(axis=1)
observations, actions = (torch.as_tensor(x[lessons]) for x in (data.observations, data.actions))

torch.manual_seed(0)
torch.set_num_threads(1)
clone = torch.nn.Sequential(torch.nn.Linear(5, 64), torch.nn.ReLU(), torch.nn.Linear(64, 2))
optimiser = torch.optim.Adam(clone.parameters(), 0.01)
for _ in range(EPOCHS):
    for batch in torch.split(torch.randperm(len(actions)), BATCH):
        loss = torch.nn.functional.cross_entropy(clone(observations[batch]), actions[batch])
        optimiser.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        optimiser.step()

print(rmgym.evaluate("single-leg", {"clone": clone, "dp": "dp", "fcfs": "fcfs"}))
