"""Actors that share their weights over resources, or over people and objects.

Each takes raw observations, and returns a score for each action.
"""

from itertools import accumulate, pairwise

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn

from rmgym.runs.network import Standardise
from rmgym.tasks.common import COLUMNS

_USED, _FITS, _BID = map(COLUMNS.index, ("used", "fits", "bid"))


class _ByBlocks(nn.Module):
    def __init__(self, blocks: dict[str, int]) -> None:
        super().__init__()
        spans = pairwise(accumulate(blocks.values(), initial=0))
        self._columns = {name: slice(*span) for name, span in zip(blocks, spans, strict=True)}

    def split(self, observations: torch.Tensor) -> dict[str, torch.Tensor]:
        return {name: observations[:, columns] for name, columns in self._columns.items()}


class BidPriceActor(_ByBlocks):
    """Leans to accept by how far the fare exceeds a learned price for each resource asked for."""

    _WIDTH = 32
    #: The highest fare, in the prices' units.
    _TOP_FARE = 10

    def __init__(self, space: spaces.Box, blocks: dict[str, int]) -> None:
        super().__init__(blocks)
        width = self._WIDTH
        self.standardise = Standardise(space)
        self.context = nn.Linear(space.shape[0], width)
        self.own = nn.Linear(5, width)
        self.identity = nn.Embedding(blocks["usage"], width)
        self.hidden = nn.Linear(width, width)
        self.price = nn.Linear(width, 1)
        self.log_sharpness = nn.Parameter(torch.zeros(1))
        with torch.no_grad():  # prices start near 0, and rest mostly on a resource's own state
            self.context.weight *= 0.3
            self.identity.weight *= 0.2
            self.price.weight *= 0.1
            self.price.bias.zero_()

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        blocks = self.split(observations)
        usage = blocks["usage"]
        # In play all resources are priced, so that no shape depends on other episodes' requests.
        rows, resources = (usage if self.training else torch.ones_like(usage)).nonzero().unbind(1)
        left = blocks["remaining"][rows, resources]
        slack = blocks["slack"][rows, resources]
        time = blocks["time_left"][rows, 0]
        pace = (left / (time + 0.02)).clamp(max=3)
        scarcity = (left + 0.01).log()
        facts = 3 * left - 1.5, 3 * slack, 3 * time - 1.5, 0.7 * scarcity + 1, pace - 1
        context = self.context(self.standardise(observations)).index_select(0, rows)
        inputs = self.own(torch.stack(facts, 1)) + self.identity(resources) + context
        prices = self.price(self.hidden(inputs.relu()).relu())[:, 0] * usage[rows, resources]
        # Not index_add, of whose repeated indices torch's older ONNX exporter keeps only one.
        cost = torch.zeros_like(usage).index_put((rows, resources), prices).sum(1)
        margin = (self._TOP_FARE * blocks["fare"][:, 0] - cost) * blocks["fits"][:, 0]
        return torch.stack([torch.zeros_like(margin), margin * (3 * self.log_sharpness).exp()], 1)


class RowNetwork(nn.Module):
    """Gives one number for each row of the "request" observation, and 0 for a row of padding."""

    def __init__(self, layers: list[int]) -> None:
        super().__init__()
        self.layers = nn.Sequential(*create_mlp(len(COLUMNS), 1, layers))

    def by_row(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the rows, which SB3 has flattened, and their numbers."""
        # Not unflatten, for which torch's older ONNX exporter fixes the size of the batch.
        rows = observations.reshape(observations.shape[0], -1, len(COLUMNS))
        return rows, self.layers(4 * rows - 1)[..., 0] * rows[..., _USED]

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """As a critic, it takes the mean."""
        rows, values = self.by_row(observations)
        return (values.sum(1) / rows[..., _USED].sum(1).clamp(min=1))[:, None]


class RowActor(RowNetwork):
    """Corrects each row's bid, and leans to accept by how far the fare exceeds their sum."""

    def __init__(self, layers: list[int]) -> None:
        super().__init__(layers)
        self.log_sharpness = nn.Parameter(torch.zeros(1))
        with torch.no_grad():  # it starts from the bids as they are
            for weights in self.layers[-1].parameters():
                weights.zero_()

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        rows, corrections = self.by_row(observations)
        bids = rows[..., _BID] / (1.0001 - rows[..., _BID])
        margin = 1 - (bids + 0.2 * corrections).sum(1)
        is_open = 1 - rows[:, 0, _USED] + rows[:, 0, _FITS]
        score = 8 * (3 * self.log_sharpness).exp() * margin.clamp(min=-2) * is_open
        return torch.stack([torch.zeros_like(score), score], 1)


class PairActor(_ByBlocks):
    """Scores each person for the object at hand, after rounds of messages between all pairs."""

    _WIDTH = 16
    _ROUNDS = 3
    _BY_PERSON = "waiting", "on_chain", "asking"
    _BY_OBJECT = "object", "free"
    _BY_PAIR = "utilities", "owns"

    def __init__(self, blocks: dict[str, int]) -> None:
        super().__init__(blocks)
        self._shape = blocks["waiting"], blocks["free"]
        self.first = nn.Linear(len(self._BY_PERSON + self._BY_OBJECT + self._BY_PAIR), self._WIDTH)
        self.rounds = nn.ModuleList(_Exchange(self._WIDTH) for _ in range(self._ROUNDS))
        self.score = nn.Linear(self._WIDTH, 1)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        blocks = self.split(observations)
        facts = [blocks[name][:, :, None] for name in self._BY_PERSON]
        facts += [blocks[name][:, None, :] for name in self._BY_OBJECT]
        facts += [blocks[name].reshape(-1, *self._shape) for name in self._BY_PAIR]
        is_live = (blocks["waiting"][:, :, None] * blocks["free"][:, None, :])[..., None]
        inputs = torch.stack([fact.expand(-1, *self._shape) for fact in facts], -1)
        pairs = self.first(2 * inputs).relu() * is_live
        for exchange in self.rounds:
            pairs = exchange(pairs) * is_live
        scores: torch.Tensor = self.score((pairs * blocks["object"][:, None, :, None]).sum(2))
        return scores[..., 0]


class _Exchange(nn.Module):
    """Each pair hears of all its person's pairs, and of all its object's."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.own = nn.Linear(width, width)
        self.of_person = nn.Linear(width, width, bias=False)
        self.of_object = nn.Linear(width, width, bias=False)

    def forward(self, pairs: torch.Tensor) -> torch.Tensor:
        by_person = pairs.sum(2, keepdim=True) / 2
        by_object = pairs.sum(1, keepdim=True) / 2
        heard = self.of_person(by_person) + self.of_object(by_object)
        return torch.relu(pairs + self.own(pairs) + heard)
