"""Gymnasium environments for online booking, with analytic baselines and exact regret."""

from rmgym.agents import Run, policy
from rmgym.audits import Audit, Lottery, audit, lottery
from rmgym.core import Agent, InputError, NotApplicableError
from rmgym.evaluation import evaluate
from rmgym.extracts.controls import controls
from rmgym.extracts.dataset import Dataset
from rmgym.extracts.exporting import export
from rmgym.extracts.recording import collect
from rmgym.reports import Report, Variation
from rmgym.reports.controls import Controls
from rmgym.runs.algorithm import Algorithm
from rmgym.scenarios import instances, make, make_vec, register
from rmgym.sweeps import Sweep, sweep
from rmgym.training import train

__version__ = "0.2.0"

__all__ = [
    "Agent",
    "Algorithm",
    "Audit",
    "Controls",
    "Dataset",
    "InputError",
    "Lottery",
    "NotApplicableError",
    "Report",
    "Run",
    "Sweep",
    "Variation",
    "audit",
    "collect",
    "controls",
    "evaluate",
    "export",
    "instances",
    "lottery",
    "make",
    "make_vec",
    "policy",
    "register",
    "sweep",
    "train",
]
