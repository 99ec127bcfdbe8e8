"""One training run, from its settings to its saved folder."""

import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from rmgym.core.agent import Agent
from rmgym.core.files import write_whole
from rmgym.core.progress import Update
from rmgym.runs import folder as runs
from rmgym.runs.extra import require_extra
from rmgym.runs.history import TrainingHistory
from rmgym.training import curves
from rmgym.training.validation import CHECKS

if TYPE_CHECKING:
    from rmgym.training.learner import Learner

#: NumPy's legacy generator, which SB3 seeds, takes no more.
MAX_SEED = 2**32 - 1

_TENSORBOARD_POINTS = 200


def run_plan(
    plan: runs.Plan,
    folder: Path,
    teacher: Agent | None = None,
    update: Update = lambda share, note: None,
    resume: bool = False,
) -> int:
    """Train and save an agent. Return its steps, which are too few if a signal cut them short."""
    require_extra()
    from rmgym.runs import weights
    from rmgym.training.learner import Learner, torch_for_small_networks

    with torch_for_small_networks():
        learner, history = (
            Learner(plan.scenario.for_training(), plan.recipe, plan.seed),
            TrainingHistory(),
        )
        if resume:
            saved = weights.load_checkpoint(folder / runs.CHECKPOINT)
            learner.restore(saved["learner"])
            history = TrainingHistory(**saved["course"])
        else:
            shutil.rmtree(folder / runs.BOARD, ignore_errors=True)
            if teacher is not None:
                learner.imitate(teacher)
        log = curves.TensorBoardLog(folder / runs.BOARD, learner.steps)
        with closing(log), _signals_held() as was_signalled:
            _Supervisor(plan, folder, learner, history, log, update, was_signalled).run()
    return learner.steps


class _Supervisor:
    def __init__(
        self,
        plan: runs.Plan,
        folder: Path,
        learner: "Learner",
        history: TrainingHistory,
        log: curves.TensorBoardLog,
        update: Update,
        was_signalled: Callable[[], bool],
    ) -> None:
        self._plan, self._folder, self._learner, self._history = plan, folder, learner, history
        self._log, self._update, self._was_signalled = log, update, was_signalled
        self._last_steps = learner.steps

    def run(self) -> None:
        if self._plan.recipe.imitate and not self._history.checks:
            self._check()  # the copy may be better than anything learned from it
        self._learner.learn(self._after_update)
        self._check()
        title = f"{self._plan.recipe.algo} on {self._plan.scenario.name}"
        write_whole(self._folder / runs.CURVE, curves.picture(self._history, title))

    def _after_update(self) -> bool:
        steps, whole, regret = (
            self._learner.steps,
            self._plan.recipe.steps,
            self._learner.recent_regret,
        )

        def has_reached_one_of(count: int) -> bool:
            return steps * count // whole > self._last_steps * count // whole

        if has_reached_one_of(_TENSORBOARD_POINTS):
            self._log.add("training", regret, steps)
        if has_reached_one_of(CHECKS):
            self._check()
        self._last_steps = steps
        recent = "" if regret is None else f", recent regret {regret:,.2f}"
        self._update(steps / whole, f"{steps:,} steps{recent}")
        return not self._was_signalled()

    def _check(self) -> None:
        """Validate, and save enough to survive even a kill."""
        from rmgym.runs.weights import checkpoint_bytes

        learner, history = self._learner, self._history
        if history.checks and history.checks[-1]["steps"] == learner.steps:
            return
        is_kept = history.add(learner.steps, learner.recent_regret, learner.validate())
        self._log.add("validation", history.checks[-1]["validation"], learner.steps)
        checkpoint = None
        if learner.steps < self._plan.recipe.steps:
            checkpoint = checkpoint_bytes({"learner": learner.state(), "course": asdict(history)})
        model = learner.archive() if is_kept else None
        runs.save_run(self._folder, self._plan, learner.steps, history, model, checkpoint)


@contextmanager
def _signals_held() -> Iterator[Callable[[], bool]]:
    """Turn Ctrl-C and SIGTERM into a flag, so that neither falls inside an update or a save."""
    received = threading.Event()
    can_listen = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if can_listen else ()
    before = {number: signal.signal(number, lambda *_: received.set()) for number in numbers}
    try:
        yield received.is_set
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
