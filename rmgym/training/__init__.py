"""Training agents: `train`, the built-in algorithms, and a VecEnv for Stable-Baselines3.

Importing this package loads no torch.
"""

from typing import TYPE_CHECKING, Any

from rmgym.runs.algorithm import require_extra
from rmgym.training.trainer import train

if TYPE_CHECKING:
    from rmgym.training.vec_env import SB3VecEnv


def __getattr__(name: str) -> Any:
    """Import `SB3VecEnv` when it is first used, since it needs the `train` extra."""
    if name != "SB3VecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra()
    from rmgym.training.vec_env import SB3VecEnv

    return SB3VecEnv
