"""NewsvendorExperts: the newsvendor problem with expert advice, from chapter 3 of Lee (2012).

In each period the agent chooses how much to stock before it sees demand. It pays for each unit of
unmet demand (underage) and for each unit left over (overage). Experts each advise a stock
beforehand. Regret is the agent's total cost minus the total cost of the best single expert.
"""

from rmgym.tasks.newsvendor.demand.series import fractile_rank
from rmgym.tasks.newsvendor.minimax import (
    MAX_CELLS,
    MAX_STEPS,
    Minimax,
    common_steps,
    table_cells,
    updates_an_episode,
)
from rmgym.tasks.newsvendor.problem import NewsvendorProblem
from rmgym.tasks.newsvendor.rules import NewsvendorView
from rmgym.tasks.newsvendor.task import NewsvendorExperts
