"""Overbooking: online booking with cancellations and no-shows, where more may be sold than fits.

A no-show is a customer who keeps a booking to the end and then does not turn up. If more customers
turn up than there are seats, the extra ones are denied a seat, and the seller pays for each.
"""

from rmgym.tasks.overbooking.fates import expected_excess, thinning
from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.task import Overbooking
from rmgym.tasks.overbooking.view import OverbookingView
