"""The replay of a user's own bookings, each with its own fare, cut into episodes."""

from rmgym.tasks.log.cancelling import CancellingView
from rmgym.tasks.log.problem import LogProblem
from rmgym.tasks.log.task import BookingLog
from rmgym.tasks.log.view import LogView
