"""The episodes that an audit of a booking agent chooses among."""

from rmgym.tasks.booking.adversary.classes import ClassAdversary
from rmgym.tasks.booking.adversary.fares import FareAdversary
