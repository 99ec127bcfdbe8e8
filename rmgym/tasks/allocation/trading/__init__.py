"""Top trading cycles, in which the learner names the owner of each object that has none."""

from rmgym.tasks.allocation.trading.problem import TradingProblem
from rmgym.tasks.allocation.trading.rules import TradingGame
from rmgym.tasks.allocation.trading.view import TradingView
