"""The allocation games, in which people each want one object: OnlineAllocation and TradingCycles.

As in matching theory, the people are called agents, and the policy that serves them a mechanism.
"""

from rmgym.tasks.allocation.hindsight import safe_weights
from rmgym.tasks.allocation.online import OnlineView
from rmgym.tasks.allocation.preferences.sources import Given, Preferences
from rmgym.tasks.allocation.problem import OnlineProblem, TradingProblem, group_table, positions_in
from rmgym.tasks.allocation.task import OnlineAllocation, TradingCycles
from rmgym.tasks.allocation.trading import TradingView
