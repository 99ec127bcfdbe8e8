"""Many small packing problems that differ only in their bounds."""

from rmgym.lp.packing import PackingSolver

__all__ = ["PackingSolver"]
