"""The policy's first layer. It holds the normalisation, so that the two cannot be parted."""

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from rmgym.core import Bools, Observations

# An input that hardly moves under random play may move under a good policy.
_MIN_SPREAD = 0.05


class Standardise(BaseFeaturesExtractor):
    """Centres and scales each input by fixed amounts, which are saved among the weights."""

    centre: torch.Tensor
    spread: torch.Tensor

    def __init__(self, observation_space: spaces.Box) -> None:
        width = spaces.flatdim(observation_space)
        super().__init__(observation_space, width)
        self.register_buffer("centre", torch.zeros(width))
        self.register_buffer("spread", torch.ones(width))

    def fit(self, observations: Observations, ignored: Bools) -> None:
        """An input that is ignored gets an endless spread, so that the network sees it as 0."""
        observations = observations.reshape(len(observations), -1)
        self.centre.copy_(torch.as_tensor(observations.mean(axis=0)))
        self.spread.copy_(torch.as_tensor(observations.std(axis=0)).clamp(min=_MIN_SPREAD))
        self.spread[np.flatnonzero(ignored).tolist()] = np.inf

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations.flatten(1) - self.centre) / self.spread
