"""The name under which released runs pickled their first layer, so that SB3 can still load them."""

from rmgym.runs.network import Standardise

__all__ = ["Standardise"]
