"""Mechanisms for object allocation, most from chapter 2 of Lee's thesis (2012)."""

from baselines.allocation.trees import InheritanceTrees
