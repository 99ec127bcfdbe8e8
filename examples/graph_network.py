"""A graph network of your own, on the "graph" observation: `python graph_network.py [ROUNDS]`.

It learns by copying a baseline on small airlines, and then plays larger ones that it never saw.
"""

import sys

import numpy as np
import torch
from torch import nn

import rmgym

ROUNDS = int(sys.argv[1]) if len(sys.argv) > 1 else 6
WIDTH = 24

Graph = dict[str, torch.Tensor]


class BidPrices(nn.Module):
    """Passes messages between resources and products, and ends with a price for each resource."""

    def __init__(self) -> None:
        super().__init__()
        self.to_resources = nn.ModuleList(mlp(2, WIDTH) for _ in range(2))
        self.to_price = nn.ModuleList(mlp(WIDTH + 1, 1) for _ in range(2))

    def forward(self, graph: Graph) -> torch.Tensor:
        edges, left = graph["edges"], graph["resources"][..., 1:] + 0.5
        fares, to_come, is_asked = graph["products"].unbind(-1)
        fares = fares / fares.amax(1, keepdim=True)  # the graph holds plain money
        costs = torch.zeros_like(fares)
        for to_resources, to_price in zip(self.to_resources, self.to_price, strict=True):
            messages = to_resources(4 * torch.stack([fares, costs], -1)).sigmoid()
            heard = edges @ (to_come[..., None] * messages)  # padding has no edges
            prices = to_price(torch.cat([(heard / left + 0.1).log(), left.log()], -1)).sigmoid()
            costs = (prices * edges).sum(1)
        margin = ((fares - costs) * is_asked).sum(1)
        return torch.stack([torch.zeros_like(margin), 30 * margin], 1)  # reject, accept


def mlp(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, outputs))


torch.manual_seed(0)
torch.set_num_threads(1)
network = BidPrices()
optimiser = torch.optim.Adam(network.parameters(), 0.01)
envs = rmgym.make_vec("airlines", 64, observation="graph", part="train", spokes=3)
teacher = rmgym.policy("lagrangian", envs)
observations = envs.reset(seed=0)[0]
for _ in range(ROUNDS):
    lessons = []
    for _ in range(200):
        actions, fits = teacher(observations), observations["request"][:, 3] == 1
        lessons.append({key: x[fits] for key, x in (observations | {"action": actions}).items()})
        observations = envs.step(actions)[0]
    data = {key: torch.tensor(np.concatenate([x[key] for x in lessons])) for key in lessons[0]}
    for rows in torch.split(torch.randperm(len(data["action"])), 64):
        batch = {key: x[rows] for key, x in data.items()}
        optimiser.zero_grad()
        nn.functional.cross_entropy(network(batch), batch["action"]).backward()  # type: ignore[no-untyped-call]
        optimiser.step()

larger = rmgym.make("airlines", observation="graph", spokes=6, instances=10)
print(rmgym.evaluate(larger, {"gnn": network, "dlp": "dlp", "teacher": "lagrangian"}, episodes=100))
