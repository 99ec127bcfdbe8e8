"""The newsvendor game: stock for each period on experts' advice, and rival the best of them."""

from rmgym.tasks.newsvendor.problem import NewsvendorProblem
from rmgym.tasks.newsvendor.task import NewsvendorExperts
from rmgym.tasks.newsvendor.view import NewsvendorView

__all__ = ["NewsvendorExperts", "NewsvendorProblem", "NewsvendorView"]
