"""The allocation games: agents who each want one object, served on arrival or by trading."""

from rmgym.tasks.allocation.online import OnlineProblem, OnlineView
from rmgym.tasks.allocation.task import OnlineAllocation, TradingCycles
from rmgym.tasks.allocation.trading import TradingProblem, TradingView

__all__ = [
    "OnlineAllocation",
    "OnlineProblem",
    "OnlineView",
    "TradingCycles",
    "TradingProblem",
    "TradingView",
]
