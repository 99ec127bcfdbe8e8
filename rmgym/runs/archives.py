"""Opening any model.zip that Stable-Baselines3 saved.

This runs the pickles in the file. rmgym's own runs are opened without them, in `policies.py`.
"""

import zipfile
from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file

from rmgym.core import InputError, StrDict
from rmgym.runs.policies import new_policy


def load_archive(path: Path) -> tuple[Any, StrDict]:
    """Return the policy and the model's attributes, whichever algorithm saved them.

    An algorithm's own `load` would not do, as one must know the algorithm's class to call it.
    """
    if not zipfile.is_zipfile(path):
        raise InputError("is cut off, or is not a zip file")
    try:
        record, parameters, _ = load_from_zip_file(path, device="cpu")
        if not record or "policy" not in parameters:
            raise ValueError("it holds no model")
        policy = new_policy(record, record["observation_space"], record["action_space"])
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(
            f"cannot be opened as a Stable-Baselines3 model ({error!r}); load it yourself, as in"
            " PPO.load(path), and pass the model"
        ) from error
    return policy, record
