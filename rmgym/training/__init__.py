"""Training with Stable-Baselines3. Nothing here loads torch until it is used."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from rmgym.core.errors import MissingExtraError

if TYPE_CHECKING:
    from rmgym.training.vec_env import SB3VecEnv

__all__ = ["SB3VecEnv"]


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


def __getattr__(name: str) -> Any:
    if name != "SB3VecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra()
    from rmgym.training.vec_env import SB3VecEnv

    return SB3VecEnv
