"""Stable-Baselines3 policies with an actor that shares its weights."""

from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from rmgym.runs.network import Standardise
from rmgym.runs.shared_actors import BidPriceActor, PairActor, RowActor, RowNetwork


class _Heads(nn.Module):
    """Stands where SB3 has its MlpExtractor."""

    def __init__(self, actor: nn.Module, critic: nn.Module) -> None:
        super().__init__()
        self.forward_actor = actor
        self.forward_critic = critic

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class _Shared(BasePolicy):
    def __init__(self, *arguments: Any, network: str, blocks: dict[str, int], **named: Any) -> None:
        self.network = network
        self.blocks = blocks
        super().__init__(*arguments, **named)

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
    pass


class MaskableSharedPolicy(_Shared, MaskableActorCriticPolicy):
    pass
