"""Playing agents on shared episodes, and reporting their regret."""

from rmgym.evaluation.batches import play
from rmgym.evaluation.evaluator import evaluate
