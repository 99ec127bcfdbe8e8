"""The first layer of a policy, which standardises observations.

As the statistics are among the weights, a saved policy takes raw observations and needs no wrapper.
"""

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from rmgym.core import Bools, Observations

# An input that hardly moves under random play may move under a good policy.
_MIN_STD = 0.05


class Standardise(BaseFeaturesExtractor):
    """Subtracts a fixed mean from each input, and divides by a fixed standard deviation."""

    #: The mean and standard deviation of each input. Saved weights have them by these names.
    centre: torch.Tensor
    spread: torch.Tensor

    def __init__(self, observation_space: spaces.Box) -> None:
        width = spaces.flatdim(observation_space)
        super().__init__(observation_space, width)
        self.register_buffer("centre", torch.zeros(width))
        self.register_buffer("spread", torch.ones(width))

    def fit(self, observations: Observations, ignored: Bools) -> None:
        """Take the statistics from a sample. An `ignored` input is divided by infinity, to 0."""
        observations = observations.reshape(len(observations), -1)
        self.centre.copy_(torch.as_tensor(observations.mean(axis=0)))
        self.spread.copy_(torch.as_tensor(observations.std(axis=0)).clamp(min=_MIN_STD))
        self.spread[np.flatnonzero(ignored).tolist()] = np.inf

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations.flatten(1) - self.centre) / self.spread
