"""Mechanisms for the allocation games, most from chapter 2 of Lee's thesis (2012).

These games hand out indivisible objects, such as houses, to people who rank them. A *mechanism* is
a rule that decides who gets what. In this package "agent" means one of those people, as it does in
economics. The policy that plays the environment, a subclass of `Agent`, is the mechanism.
"""

from baselines.allocation.trees import InheritanceTrees
