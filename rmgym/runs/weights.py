"""Reading a run's weights, and never its pickles.

Pickled objects tie a file to one version of Python, and could run code from whoever made it.
"""

import io
import json
import pickle
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from torch.torch_version import TorchVersion

from rmgym.core import InputError, MissingExtraError, Problem
from rmgym.runs.folder import CHECKPOINT, MODEL
from rmgym.runs.named_code import restored
from rmgym.runs.policies import new_policy, policy_from
from rmgym.runs.recipe import Recipe

# Before this version, a crafted file could run code even through `weights_only`.
_FIRST_SAFE_TORCH = "2.10"
_PARTS_OF_A_POLICY = torch.nn.Module, torch.optim.Optimizer

#: The member of an archive that says how to make a policy which no recipe describes.
BLUEPRINT = "rmgym-policy.json"


def load_policy(
    archive: bytes, recipe: Recipe, observations: spaces.Box, problem: Problem, code: Iterable[Any]
) -> BasePolicy:
    """Return the policy in an SB3 archive. `code` is what the user allows it to be made of."""
    with _naming_damage(MODEL), zipfile.ZipFile(io.BytesIO(archive)) as files:
        weights = _load_weights(files.read("policy.pth"))
        blueprint = json.loads(files.read(BLUEPRINT)) if BLUEPRINT in files.namelist() else None
    if blueprint is None:
        policy = new_policy(recipe, observations, problem.action_space, problem.observation_blocks)
    else:
        parts = restored(blueprint, archive, code, lambda x: issubclass(x, _PARTS_OF_A_POLICY))
        policy = policy_from(parts, observations, problem.action_space)
    with _naming_damage(MODEL):
        policy.load_state_dict(weights)
    return policy


def checkpoint_bytes(state: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    torch.save(state, buffer)
    return buffer.getvalue()


def load_checkpoint(content: bytes) -> Any:
    with _naming_damage(CHECKPOINT):
        return _load_weights(content)


def require_safe_torch() -> None:
    if TorchVersion(torch.__version__) < _FIRST_SAFE_TORCH:
        raise MissingExtraError(
            f"torch {torch.__version__} cannot read saved weights safely; install torch"
            f" {_FIRST_SAFE_TORCH} or later"
        )


def _load_weights(content: bytes) -> Any:
    require_safe_torch()
    return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)


@contextmanager
def _naming_damage(name: str) -> Iterator[None]:
    damage = EOFError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile, pickle.PickleError
    try:
        yield
    except damage:
        raise InputError(f"{name} is cut off, damaged or from another run") from None
