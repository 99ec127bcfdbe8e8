"""Reading a run's weights, and never its pickles.

Pickled objects tie a file to one version of Python, and could run code from whoever made it.
"""

import io
import pickle
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from torch.torch_version import TorchVersion

from rmgym.core.agent import Problem
from rmgym.core.errors import InputError, MissingExtraError
from rmgym.runs.policies import new_policy
from rmgym.runs.recipe import Recipe

# Before this version, a crafted file could run code even through `weights_only`.
_FIRST_SAFE_TORCH = "2.10"


def load_policy(
    archive: Path, recipe: Recipe, observations: spaces.Box, problem: Problem
) -> BasePolicy:
    """Return the policy in an SB3 archive."""
    with torch.random.fork_rng(devices=[]):  # leave the user's own torch stream where it was
        policy = new_policy(recipe, observations, problem.action_space, problem.observation_blocks)
    with (
        _naming_damage(archive),
        zipfile.ZipFile(archive) as files,
        files.open("policy.pth") as file,
    ):
        policy.load_state_dict(_load_weights(file))
    return policy


def checkpoint_bytes(state: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    torch.save(state, buffer)
    return buffer.getvalue()


def load_checkpoint(path: Path) -> Any:
    with _naming_damage(path):
        return _load_weights(path)


def _load_weights(file: Path | IO[bytes]) -> Any:
    if TorchVersion(torch.__version__) < _FIRST_SAFE_TORCH:
        raise MissingExtraError(
            f"torch {torch.__version__} cannot read saved weights safely; install torch"
            f" {_FIRST_SAFE_TORCH} or later"
        )
    return torch.load(file, map_location="cpu", weights_only=True)


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path.name} is missing") from None
    except (OSError, EOFError, zipfile.BadZipFile, KeyError, RuntimeError, pickle.UnpicklingError):
        raise InputError(f"{path.name} is cut off, damaged or from another run") from None
