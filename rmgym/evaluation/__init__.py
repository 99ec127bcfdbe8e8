"""Playing agents on shared episodes, and reporting their regret."""

from rmgym.evaluation.auditor import audit
from rmgym.evaluation.evaluator import evaluate
from rmgym.evaluation.loop import policy
from rmgym.evaluation.lotteries import Lottery, lottery
from rmgym.evaluation.report import Report
from rmgym.evaluation.sweeps import Sweep, sweep
from rmgym.evaluation.worst_case import Audit

__all__ = ["Audit", "Lottery", "Report", "Sweep", "audit", "evaluate", "lottery", "policy", "sweep"]
