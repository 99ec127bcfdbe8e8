"""The best that a seller who saw all requests could do, at the start and after each decision."""

from rmgym.tasks.booking.hindsight.base import Planner
from rmgym.tasks.booking.hindsight.by_product import ProductPlanner
from rmgym.tasks.booking.hindsight.by_request import RequestPlanner
from rmgym.tasks.booking.hindsight.fair import FairPlanner
from rmgym.tasks.booking.problem import BookingProblem


def planner_for(problem: BookingProblem, size: int, integer: bool) -> Planner:
    if problem.fare_range is not None:
        return RequestPlanner(size)
    return (FairPlanner if problem.fair else ProductPlanner)(problem, size, integer)
