"""A second import path for `Standardise`, which the pickles in some saved models name."""

from rmgym.runs.network import Standardise

__all__ = ["Standardise"]
