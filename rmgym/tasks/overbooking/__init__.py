"""The booking game with cancellations and no-shows, in which more may be sold than fits."""

from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.shows import expected_excess, thinning
from rmgym.tasks.overbooking.task import Overbooking
from rmgym.tasks.overbooking.view import OverbookingView
