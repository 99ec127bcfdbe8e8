"""Gymnasium environments for online booking, with analytic baselines and exact regret."""

from rmgym.core.agent import Agent
from rmgym.core.errors import InputError, NotApplicableError
from rmgym.evaluation import Audit, Lottery, Report, Sweep, audit, evaluate, lottery, policy, sweep
from rmgym.scenarios import make, register

__version__ = "0.1.0"

__all__ = [
    "Agent",
    "Audit",
    "InputError",
    "Lottery",
    "NotApplicableError",
    "Report",
    "Sweep",
    "audit",
    "evaluate",
    "lottery",
    "make",
    "policy",
    "register",
    "sweep",
]
