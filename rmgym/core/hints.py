"""Short names for the types that many signatures share, other than arrays."""

import os
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

Env = gym.Env[Any, Any]
FilePath = str | os.PathLike[str]
Rng = np.random.Generator
Space = gym.Space[Any]
#: Values of any kind by name, such as a scenario's arguments or the content of a JSON file.
StrDict = dict[str, Any]

# These are for annotations alone, since their libraries are slow to import.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame
else:
    Axes = Figure = DataFrame = Any
