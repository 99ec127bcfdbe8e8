"""Gymnasium environments for online booking, with analytic baselines and exact regret."""

import lazy_loader

from rmgym import envs as envs  # which registers the ids
from rmgym.system import collector_paused

__version__ = "0.3.0"

# The public names are listed in __init__.pyi. Each loads when first used, since Numba is slow to.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = collector_paused()(_load)
