"""Overbooking: online booking with cancellations and no-shows, where more may be sold than fits.

At the end, those who show up and do not fit are denied, at a cost.
"""

from rmgym.tasks.overbooking.fates import expected_excess, thinning
from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.task import Overbooking
from rmgym.tasks.overbooking.view import OverbookingView
