"""A log that is replayed with its cancellations, so that more may be sold than fits."""

from rmgym.tasks.log.cancelling.rules import CancellingGame
from rmgym.tasks.log.cancelling.view import CancellingView
