"""Stable-Baselines3 (SB3) policies whose actors share weights across the parts of a problem.

A recipe's `network` chooses the actor: `bid-prices` shares weights across resources, `rows` across
the rows of the "request" observation, and `pairs` across pairs of a person and an object. Each
actor takes raw observations, and returns a logit for each action.

A resource is something with limited capacity, such as the seats on one flight. Its bid price is the
estimated value of keeping one unit for later. A request is worth accepting if its fare exceeds the
sum of the bid prices of the resources that it uses.

The "request" observation is a matrix. A *row* holds the features (COLUMNS) of one resource that the
waiting request uses, so a trip on two flights fills two rows. The other rows are padding, and have
0 in the column "used". The column "bid" has a rough estimate of the resource's bid price.
"""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from rmgym.runs.network import Standardise
from rmgym.tasks.common import COLUMNS

_USED, _FITS, _BID = map(COLUMNS.index, ("used", "fits", "bid"))


class _Heads(nn.Module):
    """An actor and a critic, with the interface of the MlpExtractor that they replace."""

    def __init__(self, actor: nn.Module, critic: nn.Module) -> None:
        super().__init__()
        self.forward_actor = actor
        self.forward_critic = critic

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class _Shared(BasePolicy):
    """Builds the actor that `network` names. `blocks` has the observation's widths by name."""

    def __init__(self, *args: Any, network: str, blocks: dict[str, int], **kwargs: Any) -> None:
        self.network = network
        self.blocks = blocks
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        policy: Any = self
        space = policy.observation_space
        blocks = self.blocks
        if self.network == "rows":
            policy.mlp_extractor = _Heads(RowActor(policy.net_arch), RowNetwork(policy.net_arch))
        else:
            actor = PairActor(blocks) if self.network == "pairs" else BidPriceActor(space, blocks)
            layers = create_mlp(space.shape[0], 1, policy.net_arch, policy.activation_fn)
            policy.mlp_extractor = _Heads(actor, nn.Sequential(Standardise(space), *layers))
        policy.action_net = policy.value_net = nn.Identity()
        self.optimizer = policy.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"network": self.network, "blocks": self.blocks}
        return super()._get_constructor_parameters() | own


class SharedPolicy(_Shared, ActorCriticPolicy):
    """The policy for PPO and A2C."""


class MaskableSharedPolicy(_Shared, MaskableActorCriticPolicy):
    """The policy for PPO with action masks."""


def _by_block(observations: torch.Tensor, widths: dict[str, int]) -> dict[str, torch.Tensor]:
    """Split a batch of flat observations into its named blocks of columns."""
    return dict(zip(widths, torch.split(observations, [*widths.values()], 1), strict=True))


def _reject_or_accept(score: torch.Tensor) -> torch.Tensor:
    """Return the logits of the two actions, with 0 for rejecting."""
    return torch.stack([torch.zeros_like(score), score], 1)


class BidPriceActor(nn.Module):
    """Learns a bid price for each resource, and accepts when the fare exceeds their sum.

    logit(accept) = sharpness * (fare - sum over resources of usage * price)
    """

    #: The highest fare, in the units of the learned prices.
    _TOP_FARE = 10

    def __init__(self, space: spaces.Box, blocks: dict[str, int]) -> None:
        super().__init__()
        self._blocks = blocks
        width = 32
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
        blocks = _by_block(observations, self._blocks)
        usage = blocks["usage"]
        # Training prices only the resources asked for. Play prices them all, so that no shape,
        # and hence no rounding, depends on the other episodes in the batch.
        samples, resources = (
            (usage if self.training else torch.ones_like(usage)).nonzero().unbind(1)
        )
        left = blocks["remaining"][samples, resources]
        slack = blocks["slack"][samples, resources]
        time = blocks["time_left"][samples, 0]
        # The capacity left per unit of time left. The small constants keep both features finite.
        pace = (left / (time + 0.02)).clamp(max=3)
        scarcity = (left + 0.01).log()
        # Fixed shifts and scales bring the five features to about the same range, around 0.
        features = 3 * left - 1.5, 3 * slack, 3 * time - 1.5, 0.7 * scarcity + 1, pace - 1
        context = self.context(self.standardise(observations)).index_select(0, samples)
        inputs = self.own(torch.stack(features, 1)) + self.identity(resources) + context
        prices = self.price(self.hidden(inputs.relu()).relu())[:, 0] * usage[samples, resources]
        # Not index_add: torch's older ONNX exporter keeps only one of its repeated indices.
        cost = torch.zeros_like(usage).index_put((samples, resources), prices).sum(1)
        margin = (self._TOP_FARE * blocks["fare"][:, 0] - cost) * blocks["fits"][:, 0]
        return _reject_or_accept(margin * (3 * self.log_sharpness).exp())


class RowNetwork(nn.Module):
    """Applies one network to each row (resource) of the observation. Alone, it is the critic."""

    def __init__(self, layers: list[int]) -> None:
        super().__init__()
        self.layers = nn.Sequential(*create_mlp(len(COLUMNS), 1, layers))

    def by_row(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the rows, which SB3 has flattened, and their numbers, with 0 for padding."""
        # Not unflatten: with it, torch's older ONNX exporter fixes the size of the batch.
        rows = observations.reshape(observations.shape[0], -1, len(COLUMNS))
        # `rows` has shape [batch, row, column]. 4 * rows - 1 is a fixed rescaling of the inputs.
        return rows, self.layers(4 * rows - 1)[..., 0] * rows[..., _USED]

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """Return the value of each state: the mean of its rows' numbers."""
        rows, values = self.by_row(observations)
        return (values.sum(1) / rows[..., _USED].sum(1).clamp(min=1))[:, None]


class RowActor(RowNetwork):
    """Learns a correction to each row's bid. The logit of accepting is the fare less the bids."""

    def __init__(self, layers: list[int]) -> None:
        super().__init__(layers)
        self.log_sharpness = nn.Parameter(torch.zeros(1))
        with torch.no_grad():  # it starts from the bids as they are
            for weights in self.layers[-1].parameters():
                weights.zero_()

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        rows, corrections = self.by_row(observations)
        # The column holds b / (1 + b), where b is the bid as a share of the fare. Undo that, with
        # 1.0001 to avoid dividing by 0. In these units the fare is 1.
        bids = rows[..., _BID] / (1.0001 - rows[..., _BID])
        margin = 1 - (bids + 0.2 * corrections).sum(1)
        # This is 0 if there is a request that does not fit, which makes both logits equal.
        is_open = 1 - rows[:, 0, _USED] + rows[:, 0, _FITS]
        sharpness = 8 * (3 * self.log_sharpness).exp()
        return _reject_or_accept(sharpness * margin.clamp(min=-2) * is_open)


class PairActor(nn.Module):
    """A graph network over person–object pairs, which scores each person for the next object."""

    _BY_PERSON = "waiting", "on_chain", "asking"
    _BY_OBJECT = "object", "free"
    _BY_PAIR = "utilities", "owns"

    def __init__(self, blocks: dict[str, int]) -> None:
        super().__init__()
        self._blocks = blocks
        self._shape = blocks["waiting"], blocks["free"]
        width = 16
        self.first = nn.Linear(len(self._BY_PERSON + self._BY_OBJECT + self._BY_PAIR), width)
        self.rounds = nn.ModuleList(_MessageRound(width) for _ in range(3))
        self.score = nn.Linear(width, 1)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        blocks = _by_block(observations, self._blocks)
        # Every feature is broadcast to [batch, person, object].
        features = [blocks[name][:, :, None] for name in self._BY_PERSON]
        features += [blocks[name][:, None, :] for name in self._BY_OBJECT]
        features += [blocks[name].reshape(-1, *self._shape) for name in self._BY_PAIR]
        is_live = (blocks["waiting"][:, :, None] * blocks["free"][:, None, :])[..., None]
        inputs = torch.stack([each.expand(-1, *self._shape) for each in features], -1)
        pairs = self.first(2 * inputs).relu() * is_live
        for message_round in self.rounds:
            pairs = message_round(pairs) * is_live
        # Multiplying by the one-hot "object" and summing picks each person's pair with that object.
        scores: torch.Tensor = self.score((pairs * blocks["object"][:, None, :, None]).sum(2))
        return scores[..., 0]


class _MessageRound(nn.Module):
    """Updates each pair from the sums over its person's pairs and over its object's pairs."""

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
