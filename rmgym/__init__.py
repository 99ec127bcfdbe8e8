"""Gymnasium environments for online booking, with analytic baselines and exact regret."""

from rmgym.agents import Run, policy
from rmgym.audits import Audit, Lottery, audit, lottery
from rmgym.core import Agent, InputError, NotApplicableError
from rmgym.evaluation import evaluate
from rmgym.reports import Report, Variation
from rmgym.runs.algorithm import Algorithm
from rmgym.scenarios import instances, make, make_vec, register
from rmgym.sweeps import Sweep, sweep
from rmgym.training import train

__version__ = "0.2.0"

__all__ = [
    "Agent",
    "Algorithm",
    "Audit",
    "InputError",
    "Lottery",
    "NotApplicableError",
    "Report",
    "Run",
    "Sweep",
    "Variation",
    "audit",
    "evaluate",
    "instances",
    "lottery",
    "make",
    "make_vec",
    "policy",
    "register",
    "sweep",
    "train",
]
