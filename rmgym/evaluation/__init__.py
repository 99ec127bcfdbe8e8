"""Playing agents on shared episodes, and reporting their regret."""

from rmgym.evaluation.asking import Asking
from rmgym.evaluation.batches import in_batches, play, started
from rmgym.evaluation.evaluator import evaluate, evaluate_at_each, evaluate_once
from rmgym.evaluation.loops import replay_of, shows_memory
from rmgym.evaluation.luck import Validation
from rmgym.evaluation.reporting import caveats
from rmgym.evaluation.settings import EvaluationSettings
