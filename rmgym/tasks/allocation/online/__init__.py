"""Agents arrive one at a time, and each is given an object, or none, at once."""

from rmgym.tasks.allocation.online.rules import OnlineGame
from rmgym.tasks.allocation.online.view import OnlineProblem, OnlineView
