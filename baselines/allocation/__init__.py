"""Mechanisms for the allocation games, most from chapter 2 of Lee's thesis (2012).

Here an "agent" is a person who wants an object, and the `Agent` that serves them is a mechanism.
"""

from baselines.allocation.trees import InheritanceTrees
