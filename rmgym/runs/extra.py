"""The packages of the `train` extra."""

from importlib.util import find_spec

from rmgym.core import MissingExtraError


def require_extra() -> None:
    """Say what to install if the `train` extra is missing."""
    if not all(
        find_spec(name) for name in ("torch", "stable_baselines3", "sb3_contrib", "tensorboard")
    ):
        raise MissingExtraError(
            "training and trained runs need Stable-Baselines3 and torch, which are rmgym's"
            ' `train` extra: run pip install ".[train]" in rmgym\'s folder,'
            " or pip install sb3-contrib tensorboard"
        )


def require_training() -> None:
    """Refuse now a training whose weights could not be read."""
    require_extra()
    from rmgym.runs.weights import require_safe_torch

    require_safe_torch()
