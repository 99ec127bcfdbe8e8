"""BookingLog: a user's own bookings, replayed as requests to accept or reject.

`reading/` cuts the file into episodes, such as a departure or a week of nights. Each request has
its own fare and route, and there is no model of demand: forecasts come from earlier episodes.
"""

from rmgym.tasks.log.problem import LogProblem
from rmgym.tasks.log.task import BookingLog
from rmgym.tasks.log.view import CancellingView, LogView
