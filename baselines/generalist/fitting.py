"""The generalist's network in torch, and fitting it to examples.

An example is a booking request, with a row of features for each resource that it uses. Its label is
its *cost*: the later revenue that a sale gives up, divided by the fare. Labels come from a teacher
policy or from rollouts. Only training needs torch, since `network.py` has the same forward pass.

"Weights" has two meanings. The type `Weights` is the network's parameters. An example's *loss
weight* is how much its error counts, which grows with the square of its fare.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from baselines.generalist.examples import Examples
from baselines.generalist.network import SHAPES, WIDTH, Weights
from rmgym.core import concatenated

_BATCH = 512
# The cap on an example's weight in the loss, before the weights are scaled to a mean of 1.
_MOST_LOSS_WEIGHT = 0.3
# Inputs and corrections are small, so the first layer learns faster, and the last more slowly.
_INPUT_SCALE, _OUTPUT_SCALE = 4.0, 0.1


class Network(nn.Module):
    """The network of `network.cost_of`, with its layers in the order of `Weights`.

    With no `weights`, its last layer is zero, so it starts by leaving the bids as they are.
    """

    def __init__(self, weights: Weights | None = None) -> None:
        super().__init__()
        layers = [nn.Linear(*shape) for shape in SHAPES]
        self.layers: Any = nn.ModuleList(layers)
        with torch.no_grad():
            for parameters in layers[-1].parameters():
                parameters.zero_()
            for layer, matrix in zip(layers, weights or (), strict=False):
                layer.weight[:] = torch.tensor(matrix[:-1].T)
                layer.bias[:] = torch.tensor(matrix[-1])

    def forward(self, rows: Tensor, request_of: Tensor, counts: Tensor) -> Tensor:
        """Return each request's cost, given each row's request and each request's count of rows."""
        first, own, pooled, third, last = self.layers
        hidden = first(rows).relu()
        mean = torch.zeros(len(counts), WIDTH).index_add(0, request_of, hidden) / counts[:, None]
        hidden = third((own(hidden) + pooled(mean).index_select(0, request_of)).relu()).relu()
        # Feature 0 is a resource's rough price, or bid. The network adds a correction to it, and
        # the request's cost is the sum over its resources.
        return torch.zeros(len(counts)).index_add(0, request_of, rows[:, 0] + last(hidden)[:, 0])

    def weights(self) -> Weights:
        """Return the parameters as a matrix for each layer, whose last row is the bias."""
        return Weights._make(
            torch.vstack([layer.weight.T, layer.bias]).detach().numpy().copy()
            for layer in self.layers
        )


def first_weights(seed: int) -> Weights:
    """Return random weights, for training from scratch."""
    torch.manual_seed(seed)
    return Network().weights()


class _Dataset:
    """Examples as tensors, from which batches are drawn."""

    def __init__(self, parts: list[Examples]) -> None:
        rows, counts, costs, loss_weights = concatenated(parts)
        self._rows = torch.from_numpy(rows)
        self._counts = torch.from_numpy(counts)
        self._starts = self._counts.cumsum(0) - self._counts
        loss_weights = loss_weights.clip(max=_MOST_LOSS_WEIGHT)
        self._labels = torch.tensor(
            np.column_stack([costs, loss_weights / loss_weights.mean()])
        ).float()

    def draw(self, network: Network) -> tuple[Tensor, ...]:
        """Return a random batch: the network's costs, the labelled costs and the loss weights."""
        chosen = torch.randint(len(self._counts), (_BATCH,))
        counts = self._counts[chosen]
        request_of = torch.repeat_interleave(counts)
        # For each chosen request: its first row in the dataset less its first row in the batch.
        shifts = self._starts[chosen] - counts.cumsum(0) + counts
        rows = self._rows[shifts[request_of] + torch.arange(len(request_of))]
        return network(rows, request_of, counts), *self._labels[chosen].unbind(1)


def fitted(
    start: Weights, taught: list[Examples], rolled: list[Examples], epochs: int, rate: float
) -> Weights:
    """Return the network's parameters after fitting to the teacher's and the rollouts' examples.

    `epochs` counts passes over the rollouts' examples, or over the teacher's if there are no
    rollouts. `rate` is the peak learning rate, before each layer's own scale.
    """
    num_taught, num_rolled = (sum(len(x.costs) for x in parts) for parts in (taught, rolled))
    if not (num_taught or num_rolled):
        return start
    teacher = _Dataset(taught) if num_taught else None
    rollouts = _Dataset(rolled) if num_rolled else None
    network = Network(start)
    # The extra 30 give even a tiny dataset some updates.
    updates = epochs * (num_rolled or num_taught) // _BATCH + 30
    optimiser = torch.optim.AdamW([{"params": x.parameters()} for x in network.layers], fused=True)
    # One rate for each of the five layers. Each rises for the first 10% of updates, and then falls.
    rates = [rate * scale for scale in (_INPUT_SCALE, 1, 1, 1, _OUTPUT_SCALE)]
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rates, updates, pct_start=0.1)
    for _ in range(updates):
        loss: Any = 0.0
        if teacher:  # an error counts more, the nearer either cost is to the fare
            ours, theirs, _ = teacher.draw(network)
            # A cost of 1 equals the fare, and is where the decision flips. `margins` is the
            # distance from there. The 4 below halves an error's importance at a distance of 1/4.
            margins = torch.minimum((theirs - 1).abs(), (ours.detach() - 1).abs())
            # A label above 3 fares is a clear refusal, so it is capped. The loss is quadratic for
            # errors under 0.05 of the fare, and linear beyond.
            errors = nn.functional.smooth_l1_loss(
                ours, theirs.clamp(max=3), reduction="none", beta=0.05
            )
            loss += (errors / (1 + (4 * margins) ** 2)).mean()
        if rollouts:  # their costs are right only on average, and squared errors find the mean
            ours, theirs, loss_weights = rollouts.draw(network)
            loss += (loss_weights * (ours - theirs) ** 2).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return network.weights()
