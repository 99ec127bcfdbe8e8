"""Reading a run's weights, and never its pickles.

Pickled objects tie a file to one version of Python, and could run code from whoever made it.
"""

import io
import pickle
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.policies import BasePolicy

from rmgym.core.agent import Problem
from rmgym.core.errors import InputError
from rmgym.training.algorithms import new_policy
from rmgym.training.recipe import Recipe


def load_policy(archive: Path, recipe: Recipe, problem: Problem) -> BasePolicy:
    """Return the policy in an SB3 archive."""
    with torch.random.fork_rng(devices=[]):  # leave the user's own torch stream where it was
        policy = new_policy(recipe, problem)
    with (
        _naming_damage(archive),
        zipfile.ZipFile(archive) as files,
        files.open("policy.pth") as file,
    ):
        policy.load_state_dict(torch.load(file, map_location="cpu", weights_only=True))
    return policy


def checkpoint_bytes(state: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    torch.save(state, buffer)
    return buffer.getvalue()


def load_checkpoint(path: Path) -> Any:
    with _naming_damage(path):
        return torch.load(path, map_location="cpu", weights_only=True)


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path.name} is missing") from None
    except (OSError, EOFError, zipfile.BadZipFile, KeyError, RuntimeError, pickle.UnpicklingError):
        raise InputError(f"{path.name} is cut off, damaged or from another run") from None
