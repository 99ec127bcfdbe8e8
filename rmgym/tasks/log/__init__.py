"""BookingLog: a user's own bookings, replayed as requests to accept or reject.

The bookings are cut into episodes, such as one departure or a week of arrivals at a hotel. Each
request has its own fare (what it pays) and route (the nights or flights whose capacity it needs).
There is no model of demand: forecasts come from earlier episodes.
"""

from rmgym.tasks.log.problem import LogProblem
from rmgym.tasks.log.task import BookingLog
from rmgym.tasks.log.view import CancellingView, LogView
