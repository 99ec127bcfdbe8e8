"""One training run, from its settings to its saved folder."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rmgym.core.progress import progress
from rmgym.scenarios import Scenario
from rmgym.training import require_extra
from rmgym.training.recipe import Recipe
from rmgym.training.runs import save_run

#: NumPy's legacy generator, which SB3 seeds, takes no more.
MOST_SEED = 2**32 - 1


def train(
    scenario: Scenario, recipe: Recipe, seed: int, folder: Path, shown: bool = False
) -> tuple[int, bool]:
    """Train and save an agent. Return the steps taken, and whether a signal cut them short."""
    require_extra()
    from rmgym.training.ppo import Learner

    learner = Learner(scenario.for_training(), recipe, seed)
    with _signals_held() as was_signalled:
        with progress("training", shown) as update:
            learner.learn(update, was_signalled)
        steps = learner.model.num_timesteps
        save_run(folder, scenario, recipe, seed, steps, learner.archive())
        return steps, was_signalled()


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
