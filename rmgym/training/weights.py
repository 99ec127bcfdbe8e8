"""Rebuilding a policy from a run's weights alone."""

import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy

from rmgym.core.errors import InputError
from rmgym.training.network import policy_arguments


def load_policy(
    archive: Path, width: int, action_space: spaces.Space[Any], layers: list[int], algo: str
) -> BasePolicy:
    """Return the policy in an SB3 archive.

    The archive's pickled objects are never opened: they tie it to one version of Python, and
    could run code from whoever made it.
    """
    observation_space = spaces.Box(-1, 1, (width,), np.float32)
    with torch.random.fork_rng(devices=[]):  # leave the user's own torch stream where it was
        policy = (MaskableActorCriticPolicy if algo == "masked-ppo" else ActorCriticPolicy)(
            observation_space, action_space, lambda _: 0.0, **policy_arguments(layers)
        )
    try:
        with zipfile.ZipFile(archive) as files, files.open("policy.pth") as weights:
            policy.load_state_dict(torch.load(weights, map_location="cpu", weights_only=True))
    except FileNotFoundError:
        raise InputError(f"{archive.name} is missing") from None
    except (OSError, zipfile.BadZipFile, KeyError, RuntimeError, pickle.UnpicklingError):
        raise InputError(f"{archive.name} is cut off, damaged or from another run") from None
    return policy
