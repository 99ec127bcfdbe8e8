"""Gymnasium environments for online booking, with analytic baselines and exact regret."""

from rmgym.agents.loop import policy
from rmgym.audits.auditor import audit
from rmgym.audits.lotteries import Lottery, lottery
from rmgym.audits.worst_case import Audit
from rmgym.core.agent import Agent
from rmgym.core.errors import InputError, NotApplicableError
from rmgym.evaluation import evaluate
from rmgym.reports.report import Report
from rmgym.scenarios import make, register
from rmgym.sweeps import Sweep, sweep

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
