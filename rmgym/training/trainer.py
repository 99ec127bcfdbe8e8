"""`rmgym.train`: one training run of any algorithm, from its name to its saved folder.

`plan_for` sets up the algorithm. `run_plan` trains it, and validates and saves it on the way.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from rmgym.agents import AgentSet, Run, checked_options, from_object, play_in_env, split_options
from rmgym.core import (
    ACCENT,
    EVALUATION_SEED,
    MAIN,
    Array,
    FilePath,
    Game,
    InputError,
    NotApplicableError,
    StrDict,
    new_figure,
    play_out,
    png,
    whole_number,
)
from rmgym.evaluation import EvaluationSettings, Validation, evaluate_once
from rmgym.runs import folder as runs
from rmgym.runs.algorithm import (
    MAX_SEED,
    VALIDATIONS,
    Algorithm,
    require_training,
    seed_for_training,
    validation_game,
)
from rmgym.runs.named_code import (
    described,
    dump_tensors,
    load_tensors,
    name_of,
    naming_damage,
    remember,
)
from rmgym.runs.recipe import LEARNER, LONG_LEARNER, Customisation, tuned_settings
from rmgym.scenarios import Scenario, Source, load_scenario
from rmgym.system import (
    ALGORITHMS,
    Update,
    announce,
    exit_on_sigterm,
    keeping_process_state,
    money,
    one_torch_thread,
    writing_to,
)
from rmgym.system import progress as show_progress
from rmgym.training.built_in import StableBaselines

_TENSORBOARD_POINTS = 200


@dataclass(eq=False)
class TrainingStopped(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended training early, and the run was saved."""

    folder: Path
    steps: int
    can_resume: bool

    def __str__(self) -> str:
        how = f"; to go on, call train again with out={str(self.folder)!r} and without overwrite"
        return f"stopped after {self.steps:,} steps, and saved{how if self.can_resume else ''}"


@keeping_process_state()
def train(
    scenario: Source = "single-leg",
    algo: str | type = LEARNER,
    steps: int | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    *,
    algo_kwargs: Mapping[str, Any] | None = None,
    callback: Any = None,
    overwrite: bool = False,
    agents: Any = None,
    episodes: int | None = None,
    workers: int = 1,
    evaluate: bool = True,
    progress: bool = True,
    train_on_truth: bool = False,
    **arguments: Any,
) -> Run:
    """Train an agent, save it, and evaluate it beside the baselines.

    Args:
        scenario: Anything that `rmgym.make` takes. With wrappers, it trains on copies of them.
        algo: "ppo", "masked-ppo", "a2c", "dqn" or "sac", with any settings after a colon, as in
            "ppo:epochs=8". The default, "learner", is PPO as tuned for the scenario, and
            "learner-long" is that with ten times the steps, at 0.4 of the learning rate.
            "fitted-td" learns one network's values from its model of demand. It may also be any
            Stable-Baselines3 class, or a subclass of `Algorithm`.
        steps: The most steps to train for. By default, by the size of the problem.
        seed: Fixes the training. The evaluation has `evaluate`'s default seed plus this one.
        out: The run's folder. By default, a new one in runs/. If it holds this same run, stopped
            before its end, training goes on from there.
        algo_kwargs: Arguments of the Stable-Baselines3 class, `policy` and `policy_kwargs` among
            them, and rmgym's own settings; or an `Algorithm`'s options.
        callback: One of Stable-Baselines3's, or a list of them.
        overwrite: Whether to replace a run that is in that folder.
        agents: The agents to compare with, as for `evaluate`. By default, the baselines that apply.
        episodes: How many episodes to evaluate on.
        workers: The processes to evaluate on.
        evaluate: Whether to evaluate at all. If not, the run has no report.
        progress: Whether to show progress, in a terminal or a notebook.
        train_on_truth: Whether to train on the true demand, where `forecast` or `scale` tells
            agents another. By default it trains on the forecast, which is all that baselines get.
        **arguments: Arguments of the scenario to change, as for `rmgym.make`.

    Raises:
        KeyboardInterrupt: On Ctrl-C or SIGTERM, once the run has been saved.
    """
    require_training()
    seed = whole_number("seed", seed, 0, MAX_SEED)
    settings = EvaluationSettings(episodes, EVALUATION_SEED + seed, workers, None, progress)
    loaded = load_scenario(scenario, arguments, takes_wrappers=True).on_truth(train_on_truth)
    method = Method(algo, algo_kwargs, callback)
    plan = plan_for(loaded, method, seed, steps)
    label = runs.label_of(plan.settings)
    # The rivals are built first, so that a slip in their names costs no training.
    rivals = AgentSet(loaded.task.problem, agents, loaded.stack()) if evaluate else None

    wanted = Path(f"runs/{loaded.name.rpartition('/')[2]}-{label}" if out is None else out)
    with runs.run_folder(wanted, must_be_new=out is None and not overwrite) as folder:
        resumes = runs.is_run(folder) and not overwrite
        checkpoint = runs.checkpoint_for(folder, plan) if resumes else None
        if progress:
            subject = " of ".join(filter(None, [loaded.training_demand, loaded.name]))
            verb = "Resuming" if resumes else "Training"
            announce(
                f"{verb} {label} on {subject} for {plan.algorithm.steps:,} steps, in {folder}."
            )
        with show_progress("training", progress) as update:
            steps_done = run_plan(plan, folder, update, checkpoint)
        if steps_done < plan.settings["steps"]:
            raise TrainingStopped(folder, steps_done, (folder / runs.CHECKPOINT).exists())

        run = Run(folder, label)
        run.scenario = loaded
        if rivals is not None:
            rivals.add(run)
            run.report = report = evaluate_once(loaded, rivals, settings)
            name = method.built_in
            is_tuned = name == LEARNER and tuned_settings(plan.algorithm.scenario.task)
            if (is_tuned or name == LONG_LEARNER) and not loaded.altering:
                report.notes.append(
                    f"{label} has the settings of `{name}`, tuned for this scenario"
                )
            report.save(folder / runs.REPORT)
    return run


def algorithm_named(spec: str) -> str | None:
    """Return the installed algorithm that a spec such as `ppo:steps=1e6` names, if any."""
    name = split_options(spec)[0]
    return next((each for each in (name, name.lower()) if each in ALGORITHMS.names()), None)


class Method(NamedTuple):
    """How to train: the `algo`, `algo_kwargs` and `callback` that `train` was given."""

    algo: str | type
    kwargs: Mapping[str, Any] | None = None
    callback: Any = None

    @property
    def built_in(self) -> str | None:
        """The name of the installed algorithm; None if `algo` is a class or names none."""
        return algorithm_named(self.algo) if isinstance(self.algo, str) else None


def plan_for(scenario: Scenario, method: Method, seed: int, steps: int | None = None) -> runs.Plan:
    """Check a method, and set up its algorithm on the scenario. Nothing is trained yet."""
    algo, kwargs, callback = method
    if not (isinstance(algo, str | type) and isinstance(kwargs, Mapping | None)):
        raise InputError(
            'algo should be a name such as "ppo:epochs=8" or a class, and algo_kwargs a dict; got'
            f" {type(algo).__name__} and {type(kwargs).__name__}"
        )
    if isinstance(callback, type):
        raise InputError(f"callback should be an instance, as in {callback.__name__}()")
    training = scenario.for_training()
    kwargs = dict(kwargs or {})
    length = {} if steps is None else {"steps": steps}
    options: StrDict = {}
    sb3_class = None
    if isinstance(algo, str):
        name, options = split_options(algo)
        if "algo" in options:
            raise InputError(f"{algo}: the algorithm's name goes before the colon")
        name = method.built_in or name
        algorithm_class = ALGORITHMS.load(name)
    elif issubclass(algo, Algorithm):
        name = algo.__name__
        algorithm_class = algo
    else:
        from rmgym.training.models import nearest_built_in

        sb3_class = algo
        algorithm_class = ALGORITHMS.load(nearest_built_in(algo, training.shown))

    if issubclass(algorithm_class, StableBaselines):
        custom = Customisation(sb3_class, kwargs if kwargs or sb3_class else None, callback)
        algorithm = algorithm_class(training, custom, **options | length)
        settings = algorithm.recipe.model_dump()
        if custom.kwargs is not None:
            settings["algo_kwargs"] = described(algorithm.custom.kwargs)
        model_file = runs.MODEL
    elif callback is not None:
        raise InputError(f"callback is for Stable-Baselines3's algorithms, and {name} is none")
    else:
        if scenario.wrapped and algorithm_class.takes_any_scenario:
            raise NotApplicableError(f"{name} does not learn through wrappers; pass env.unwrapped")
        options |= kwargs
        algorithm = algorithm_class(training, **checked_options(algorithm_class, options | length))
        whole_number("steps", algorithm.steps, 1, 10**12)
        settings = {"algo": name, **described(options), "steps": algorithm.steps}
        model_file = runs.OTHER_MODEL
    if isinstance(algo, type):
        settings["class"] = name_of(algo)
    return runs.Plan(scenario, algorithm, settings, seed, model_file)


def run_plan(plan: runs.Plan, folder: Path, update: Update, checkpoint: bytes | None = None) -> int:
    """Train and save an agent. Return the steps done, which are fewer if a signal stopped it."""
    scenario, algorithm, settings, seed, model_file = plan
    history = runs.TrainingHistory()
    if checkpoint:
        with naming_damage(runs.CHECKPOINT):
            saved = load_tensors(checkpoint)
        algorithm.resume(saved["learner"])
        history = runs.TrainingHistory(**saved["course"])
    last_steps = history.steps
    start = time.perf_counter() - (history.checks[-1].get("seconds", 0) if history.checks else 0)

    @cache
    def validation() -> Validation:
        task = algorithm.scenario.task
        return Validation(task, validation_game(task, algorithm.validation_episodes))

    def validate_and_save(steps: int, is_last: bool = False) -> None:
        """Validate the model, and save enough for the run to survive even a kill."""
        files = {}
        if not history.checks or history.steps != steps:
            seconds = time.perf_counter() - start
            regrets = validation().regrets(partial(_play_model, plan, history))
            if history.add(steps, seconds, algorithm.recent_regret, regrets):
                files[model_file] = model = algorithm.save()
                remember(model, {name_of(type(algorithm)): type(algorithm)})
            log.add("validation", history.checks[-1]["validation"], steps)
        if steps < settings["steps"] and (state := algorithm.checkpoint()) is not None:
            files[runs.CHECKPOINT] = dump_tensors({"learner": state, "course": asdict(history)})
        if is_last:
            title = f"{runs.label_of(settings)} on {scenario.name}"
            files[runs.CURVE] = _picture(history, title)
        runs.save_run(folder, plan, history, files)
        log.keep()

    def after_update(steps: int) -> bool:
        """Log, validate when that is due, and return whether training should go on."""
        nonlocal last_steps
        total = algorithm.steps
        regret = algorithm.recent_regret

        def is_due(times_per_run: int) -> bool:
            """Return whether this update passed one of `times_per_run` evenly spaced marks."""
            return steps * times_per_run // total > last_steps * times_per_run // total

        if is_due(_TENSORBOARD_POINTS):
            log.add("training", regret, steps)
        # A start from a baseline is validated at once, as it may beat all that is learned from it.
        has_a_good_start = algorithm.has_a_good_start or settings.get("imitate")
        if is_due(VALIDATIONS) or (has_a_good_start and not history.checks):
            validate_and_save(int(steps))
        last_steps = steps
        recent = "" if regret is None else f", recent regret {money(regret)}"
        update(steps / total, f"{steps:,} steps{recent}")
        return not signalled.is_set()

    # The built-in algorithms keep their episodes apart from the evaluation's by themselves.
    if not isinstance(algorithm, StableBaselines):
        seed = seed_for_training(seed)
    log = _TensorBoardLog(folder / runs.TENSORBOARD, history.steps)
    with closing(log), _deferring_signals() as signalled, one_torch_thread():
        steps = algorithm.train(seed, after_update)
        steps = whole_number("the steps that train returned", steps, 0, 10**13)
        if not signalled.is_set():  # an algorithm that ends early by itself has finished
            settings["steps"] = min(steps, settings["steps"])
        validate_and_save(steps, is_last=True)
    return steps


def _play_model(
    plan: runs.Plan, history: runs.TrainingHistory, game: Game, step: Callable[[Array], object]
) -> None:
    """Play a Game to its end with the model as it is now, calling `step` with its actions."""
    algorithm = plan.algorithm
    scenario = algorithm.scenario
    if isinstance(algorithm, StableBaselines) and not scenario.altering:
        algorithm.learner.play_out(game, step)
        return
    shown = scenario.shown
    agent: Any = from_object(
        algorithm.load(algorithm.save(), shown, runs.record_of(plan, history)), shown
    )
    if scenario.altering:
        seed = int(game.seeds[0])
        agent = play_in_env(agent, scenario.stack(), scenario.task, seed, game.size, lambda _: None)
    play_out(game, agent, play=step)


@contextmanager
def _deferring_signals() -> Iterator[threading.Event]:
    """Turn Ctrl-C and SIGTERM into a flag, so that neither interrupts an update or a save."""
    signalled = threading.Event()
    is_main_thread = threading.current_thread() is threading.main_thread()
    with ExitStack() as undo:
        for number in signal.SIGINT, signal.SIGTERM:
            # Two handlers are left alone. One set from C shows as None, and could not be restored.
            # A sweep's `exit_on_sigterm` stays, since a sweep does not keep a stopped run.
            if is_main_thread and signal.getsignal(number) not in (None, exit_on_sigterm):
                before = signal.signal(number, lambda *_: signalled.set())
                undo.callback(signal.signal, number, before)
        yield signalled


class _TensorBoardLog:
    """Writes a run's TensorBoard events. They are deleted on closing, unless `keep` was called."""

    def __init__(self, folder: Path, first_step: int) -> None:
        """A resumed run has a `first_step` above 0, and its events past that step are dropped."""
        from torch.utils.tensorboard import SummaryWriter

        self._folder = folder
        earlier = set(folder.glob("events.*"))
        with writing_to(folder):
            self._writer: Any = SummaryWriter(str(folder), purge_step=first_step + 1)
        self._unsaved = set(folder.glob("events.*")) - earlier
        self._replaced = () if first_step else earlier

    def add(self, name: str, regret: float | None, steps: int) -> None:
        if regret is not None:
            with writing_to(self._folder):
                self._writer.add_scalar(f"regret/{name}", regret, steps)

    def keep(self) -> None:
        """Keep this run's events, as it has been saved, and delete those of a run it replaces."""
        self._unsaved.clear()
        runs.remove_files(*self._replaced)

    def close(self) -> None:
        with suppress(OSError):  # either the run is saved, or its own error is on its way
            self._writer.close()
        runs.remove_files(*self._unsaved)
        runs.remove_empty_folders(self._folder)


def _picture(history: runs.TrainingHistory, title: str) -> bytes:
    """Return a PNG of the regret in training and in validation, with the kept model marked."""
    figure = new_figure()
    axes = figure.subplots()
    steps, training, validation, margins = (
        [check[key] for check in history.checks]
        for key in ("steps", "training", "validation", "margin")
    )
    axes.plot(steps, training, ".-", color=ACCENT, label="training episodes, while exploring")
    margins = [margin or 0 for margin in margins]
    axes.errorbar(steps, validation, margins, fmt=".-", color=MAIN, label="validation episodes")
    kept_regret = validation[steps.index(history.kept)]
    axes.plot(history.kept, kept_regret, "ko", fillstyle="none", ms=11, label="kept")
    axes.set(xlabel="steps", ylabel="mean regret", xlim=(0, None))
    axes.set_title(title, parse_math=False)
    axes.legend(frameon=False)
    return png(figure)
