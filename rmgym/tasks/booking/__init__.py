"""Online booking: requests for products arrive one by one, and each is accepted or rejected.

A product pays a fare and takes units of resources, such as seats on flights. This family holds the
environments SingleLeg, BidPrice and Network.
"""

from rmgym.tasks.booking.exact import expected_hindsight
from rmgym.tasks.booking.hindsight import plan_fairly
from rmgym.tasks.booking.luck import Fates, RequestLuck
from rmgym.tasks.booking.observation import FactsEncoder, observe, overdispersion
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.rules import BookingGame, answer, open_episode, with_new_future
from rmgym.tasks.booking.task import BidPrice, Network, SingleLeg
from rmgym.tasks.booking.view import BookingView, RequestQuestions
