"""Playing agents on shared episodes, and reporting their regret."""

from rmgym.evaluation.evaluator import evaluate
from rmgym.evaluation.loop import policy
from rmgym.evaluation.report import Report

__all__ = ["Report", "evaluate", "policy"]
