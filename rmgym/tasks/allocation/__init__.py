"""The allocation games: agents who each want one object, served on arrival or by trading."""

from rmgym.tasks.allocation.hindsight import safe_weights
from rmgym.tasks.allocation.markets import new_markets
from rmgym.tasks.allocation.online import OnlineProblem, OnlineView
from rmgym.tasks.allocation.preferences.sheet_columns import is_a_form
from rmgym.tasks.allocation.preferences.sources import Given, Preferences
from rmgym.tasks.allocation.task import OnlineAllocation, TradingCycles
from rmgym.tasks.allocation.trading import TradingProblem, TradingView
from rmgym.tasks.allocation.trading.problem import group_table, places_in
