"""One training run of any algorithm, from its name to its saved folder."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from rmgym.agents import checked_options, from_object, split_options
from rmgym.core import Floats, InputError, error_context, play_out, whole_number
from rmgym.runs import folder as runs
from rmgym.runs.algorithm import MAX_SEED, Algorithm
from rmgym.runs.history import CHECKS, TrainingHistory, validation_game
from rmgym.runs.named_code import name_of, remember
from rmgym.runs.recipe import LEARNER, OwnChoices
from rmgym.scenarios import Scenario
from rmgym.system import ALGORITHMS, Update, money, one_torch_thread, read_together
from rmgym.training import curves
from rmgym.training.built_in import StableBaselines

_TENSORBOARD_POINTS = 200
_VALIDATION_EPISODES = 500


def algorithm_named(spec: str) -> str | None:
    """Return the algorithm of a spec such as `ppo:steps=1e6`, if it names one."""
    name = split_options(spec)[0]
    return next((each for each in (name, name.lower()) if each in ALGORITHMS.names()), None)


class Method(NamedTuple):
    """An algorithm as `train` is given it."""

    algo: str | type
    kwargs: Mapping[str, Any] | None = None
    callback: Any = None

    @property
    def built_in(self) -> str | None:
        return algorithm_named(self.algo) if isinstance(self.algo, str) else None


def plan_for(scenario: Scenario, method: Method | str, seed: int, **more: Any) -> runs.Plan:
    algo, kwargs, callback = method = method if isinstance(method, Method) else Method(method)
    if not (isinstance(algo, str | type) and isinstance(kwargs, Mapping | None)):
        raise InputError(
            'algo should be a name such as "ppo:epochs=8" or a class, and algo_kwargs a dict; got'
            f" {type(algo).__name__} and {type(kwargs).__name__}"
        )
    if isinstance(callback, type):
        raise InputError(f"callback should be an instance, as in {callback.__name__}()")
    training = scenario.for_training()
    own = OwnChoices(callback=callback)
    options = dict[str, Any]()
    if isinstance(algo, str):
        written, options = split_options(algo)
        if "algo" in options:
            raise InputError(f"{algo}: the algorithm's name goes before the colon")
        kind = ALGORITHMS.load(name := method.built_in or written.lower())
    elif issubclass(algo, Algorithm):
        kind = algo
        name = algo.__name__
    else:
        from rmgym.training.algorithms import recipe_name

        kind = ALGORITHMS.load(name := recipe_name(algo, training.task.problem))
        own = own._replace(kind=algo, kwargs={})
    if issubclass(kind, StableBaselines):
        own = own._replace(kwargs=dict(kwargs)) if kwargs else own
        algorithm = kind(training, own, **options | more)
    elif callback is not None:
        raise InputError(f"callback is for Stable-Baselines3's algorithms, and {name} is none")
    else:
        options |= kwargs or {}
        algorithm = kind(training, **checked_options(kind, options | more))
    whole_number("steps", algorithm.steps, 1, 10**12)
    settings = algorithm._settings(name, options) | (
        {"class": name_of(kind)} if kind is algo else {}
    )
    return runs.Plan(scenario, algorithm, settings, whole_number("seed", seed, 0, MAX_SEED))


def stopped_plan(folder: Path, plan: runs.Plan, method: Method, **more: Any) -> runs.Plan | None:
    """Return the plan of the folder's stopped run, if that is the run which `method` asks for."""
    if not read_together(folder, runs.CHECKPOINT):
        return None
    with error_context(folder):
        saved = runs.read_run(folder)
    if method.built_in == LEARNER and not saved.is_stopped_run_of(plan):
        # In the first release's runs, `learner` stands for the plain algorithm.
        plain = plan.settings["algo"] + "".join(str(method.algo).partition(":")[1:])
        plan = plan_for(plan.scenario, method._replace(algo=plain), plan.seed, **more)
    return plan if saved.is_stopped_run_of(plan) else None


def run_plan(
    plan: runs.Plan, folder: Path, update: Update = lambda share, note: None, resume: bool = False
) -> int:
    """Train and save an agent. Return its steps, which are too few if a signal cut them short."""
    from rmgym.runs.weights import load_checkpoint

    history = TrainingHistory()
    if resume:
        saved = load_checkpoint(runs.read_run(folder).checkpoint or b"")
        plan.algorithm.resume(saved["learner"])
        history = TrainingHistory(**saved["course"])
    log = curves.TensorBoardLog(folder / runs.BOARD, history.steps)
    with log, _signals_held() as was_signalled, one_torch_thread():
        return _Supervisor(plan, folder, history, log, update, was_signalled).run()


class _Supervisor:
    def __init__(
        self,
        plan: runs.Plan,
        folder: Path,
        history: TrainingHistory,
        log: curves.TensorBoardLog,
        update: Update,
        was_signalled: Callable[[], bool],
    ) -> None:
        self._plan = plan
        self._folder = folder
        self._history = history
        self._log = log
        self._update = update
        self._was_signalled = was_signalled
        self._algorithm = plan.algorithm
        self._last_steps = history.steps

    def run(self) -> int:
        steps = self._algorithm.train(self._algorithm._seed(self._plan.seed), self._callback)
        steps = whole_number("the steps that train returned", steps, 0, 10**13)
        if not self._was_signalled():  # an algorithm may be done early
            self._plan.settings["steps"] = min(steps, self._plan.settings["steps"])
        self._check(steps, is_last=True)
        return steps

    def _callback(self, steps: int) -> bool:
        whole = self._algorithm.steps
        regret = self._algorithm.recent_regret

        def has_reached_one_of(count: int) -> bool:
            return steps * count // whole > self._last_steps * count // whole

        if has_reached_one_of(_TENSORBOARD_POINTS):
            self._log.add("training", regret, steps)
        # A copy of a baseline may be better than anything learned from it.
        is_copy = self._plan.settings.get("imitate") and not self._history.checks
        if has_reached_one_of(CHECKS) or is_copy:
            self._check(int(steps))
        self._last_steps = steps
        recent = "" if regret is None else f", recent regret {money(regret)}"
        self._update(steps / whole, f"{steps:,} steps{recent}")
        return not self._was_signalled()

    def _check(self, steps: int, is_last: bool = False) -> None:
        """Validate, and save enough to survive even a kill."""
        from rmgym.runs.weights import checkpoint_bytes

        plan = self._plan
        algorithm = self._algorithm
        history = self._history
        files = {}
        if not history.checks or history.steps != steps:
            if history.add(steps, algorithm.recent_regret, self._validation_regrets()):
                files[plan.model_file] = model = algorithm.save()
                if not algorithm._is_stable_baselines:
                    remember(model, {name_of(type(algorithm)): type(algorithm)})
            self._log.add("validation", history.checks[-1]["validation"], steps)
        if steps < plan.settings["steps"] and (state := algorithm.checkpoint()) is not None:
            files[runs.CHECKPOINT] = checkpoint_bytes({"learner": state, "course": asdict(history)})
        if is_last:
            title = f"{plan.label} on {plan.scenario.name}"
            files[runs.CURVE] = curves.picture(history, title)
        runs.save_run(self._folder, plan, history, files)
        self._log.keep()

    def _validation_regrets(self) -> Floats:
        algorithm = self._algorithm
        task = self._plan.scenario.for_training().task
        if (regrets := algorithm._validation_regrets()) is not None:
            return regrets
        loaded = algorithm.load(algorithm.save(), task.problem, self._plan.record(self._history))
        game = validation_game(task, _VALIDATION_EPISODES)
        play_out(game, from_object(loaded, task.problem))
        return game.hindsight - game.value


@contextmanager
def _signals_held() -> Iterator[Callable[[], bool]]:
    """Turn Ctrl-C and SIGTERM into a flag, so that neither falls inside an update or a save."""
    received = threading.Event()
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is not None:  # one set from C could not be put back
                before[number] = signal.signal(number, lambda *_: received.set())
    try:
        yield received.is_set
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
