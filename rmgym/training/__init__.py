"""Training with Stable-Baselines3. Nothing here loads torch until it is used."""

from typing import TYPE_CHECKING, Any

from rmgym.runs.extra import require_extra
from rmgym.training.launch import train

if TYPE_CHECKING:
    from rmgym.training.vec_env import SB3VecEnv

__all__ = ["SB3VecEnv", "train"]


def __getattr__(name: str) -> Any:
    if name != "SB3VecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra()
    from rmgym.training.vec_env import SB3VecEnv

    return SB3VecEnv
