"""Checks that the optional packages for training, rmgym's `train` extra, are installed."""

from rmgym.core import MissingExtraError, require_packages

# Before this version, a crafted file could run code even through `weights_only`.
_FIRST_SAFE_TORCH = "2.10"


def require_extra() -> None:
    """Say what to install if the `train` extra is missing."""
    packages = "torch", "stable_baselines3", "sb3_contrib", "tensorboard"
    require_packages("training, or a trained run,", "train", *packages)


def require_training() -> None:
    """Require the `train` extra, with a version of torch that reads saved weights safely."""
    require_extra()
    import torch

    if torch.torch_version.TorchVersion(torch.__version__) < _FIRST_SAFE_TORCH:
        raise MissingExtraError(
            f"torch {torch.__version__} cannot read saved weights safely; install torch"
            f" {_FIRST_SAFE_TORCH} or later"
        )
