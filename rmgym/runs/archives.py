"""Opening a model.zip that Stable-Baselines3 saved. Unlike a run's weights, this runs pickles."""

import inspect
import zipfile
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.save_util import load_from_zip_file

from rmgym.core.errors import InputError


def load_archive(path: Path) -> tuple[Any, dict[str, Any]]:
    """Return the policy, and the model's attributes.

    An algorithm's own `load` must be told its class, and would seed the user's generators anew.
    """
    if not zipfile.is_zipfile(path):
        raise InputError("is cut off, or is not a zip file")
    try:
        record, parameters, _ = load_from_zip_file(path, device="cpu")
        if not record or "policy" not in parameters:
            raise ValueError("it holds no model")
        offered = {"lr_schedule": lambda _: 0.0, "use_sde": record.get("use_sde", False)}
        takes = inspect.signature(record["policy_class"]).parameters
        if "use_sde" not in takes and not offered["use_sde"]:
            del offered["use_sde"]
        if "lr_schedule" not in takes and "args" not in takes:
            del offered["lr_schedule"]
        spaces = record["observation_space"], record["action_space"]
        with torch.random.fork_rng(devices=[]):
            policy = record["policy_class"](*spaces, **(offered | record["policy_kwargs"]))
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(
            f"cannot be opened as a Stable-Baselines3 model ({error!r}); load it yourself, as in"
            " PPO.load(path), and pass the model"
        ) from error
    return policy, record
