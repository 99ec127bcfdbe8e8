"""The newsvendor game: stock for each period on experts' advice, and rival the best of them."""

from rmgym.tasks.newsvendor.demand.forecasters import fractile_rank
from rmgym.tasks.newsvendor.minimax import (
    MAX_CELLS,
    MAX_STEPS,
    Minimax,
    common_steps,
    table_cells,
    updates_an_episode,
)
from rmgym.tasks.newsvendor.observation import NewsvendorView
from rmgym.tasks.newsvendor.problem import NewsvendorProblem
from rmgym.tasks.newsvendor.task import NewsvendorExperts
