"""`rmgym.train`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rmgym.agents import AgentSet, Run
from rmgym.core import EVALUATION_SEED, HasForecast, InputError, whole_number
from rmgym.evaluation import EvaluationSettings, evaluate_once
from rmgym.runs import folder as runs
from rmgym.runs.algorithm import MAX_SEED
from rmgym.runs.extra import require_training
from rmgym.runs.recipe import LEARNER, LONG_LEARNER
from rmgym.runs.tuning import tuned_settings
from rmgym.scenarios import Scenario, Source, load_scenario
from rmgym.system import announce, keeping_process_state
from rmgym.system import progress as show_progress
from rmgym.training.trainer import Method, plan_for, run_plan, stopped_plan


class TrainingStopped(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended training early, and the run was saved."""

    def __init__(self, folder: Path, steps: int) -> None:
        super().__init__(folder, steps)
        self.folder = folder
        self.steps = steps

    @property
    def can_resume(self) -> bool:
        return (self.folder / runs.CHECKPOINT).exists()

    def __str__(self) -> str:
        how = f"; to go on, call train again with out={str(self.folder)!r} and without overwrite"
        return f"stopped after {self.steps:,} steps, and saved{how if self.can_resume else ''}"


@keeping_process_state()
def train(
    scenario: Source = "single-leg",
    algo: str | type = LEARNER,
    steps: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    *,
    algo_kwargs: Mapping[str, Any] | None = None,
    callback: Any = None,
    overwrite: bool = False,
    agents: Any = None,
    episodes: int | None = None,
    workers: int = 1,
    evaluate: bool = True,
    progress: bool = True,
    **arguments: Any,
) -> Run:
    """Train an agent, save it, and evaluate it beside the baselines.

    Args:
        scenario: Anything that `rmgym.make` takes.
        algo: "ppo", "masked-ppo", "a2c", "dqn" or "sac", with any settings after a colon, as in
            "ppo:epochs=8". The default, "learner", is PPO as tuned for the scenario, and
            "learner-long" is that with ten times the steps, at 0.4 of the learning rate. It may
            also be any Stable-Baselines3 class, or a subclass of `Algorithm`.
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
        **arguments: Arguments of the scenario to change, as for `rmgym.make`.

    Raises:
        KeyboardInterrupt: On Ctrl-C or SIGTERM, once the run has been saved.
    """
    require_training()
    seed = whole_number("seed", seed, 0, MAX_SEED)
    settings = EvaluationSettings(episodes, EVALUATION_SEED + seed, workers, None, progress)
    loaded = load_scenario(scenario, arguments)
    length = {} if steps is None else {"steps": steps}
    plan = plan_for(loaded, method := Method(algo, algo_kwargs, callback), seed, **length)
    # The rivals are built first, so that a slip in their names costs no training.
    rivals = AgentSet(loaded.task.problem, agents) if evaluate else None

    name = f"{loaded.name.rpartition('/')[2]}-{plan.label}"
    with runs.run_folder(None if out is None else Path(out), name, overwrite) as folder:
        stopped = None if overwrite else stopped_plan(folder, plan, method, **length)
        if runs.is_run(folder) and not (overwrite or stopped):
            raise InputError(
                f"{folder} already holds a run; choose another folder, or replace it with"
                " --overwrite (in Python, overwrite=True)"
            )
        plan = stopped or plan
        label = plan.label
        if progress:
            verb = "Resuming" if stopped else "Training"
            subject = _training_demand(loaded)
            announce(
                f"{verb} {label} on {subject} for {plan.algorithm.steps:,} steps, in {folder}."
            )
        with show_progress("training", progress) as update:
            steps_done = run_plan(plan, folder, update, resume=stopped is not None)
        if steps_done < plan.settings["steps"]:
            raise TrainingStopped(folder, steps_done)

        run = Run(folder, label)
        run.scenario = loaded
        if rivals is not None:
            rivals.add(run)
            run.report = evaluate_once(loaded, rivals, settings)
            asked = method.built_in
            is_tuned = tuned_settings(plan.algorithm.scenario.task)
            if asked == LONG_LEARNER or (asked == LEARNER and is_tuned):
                note = f"{label} has the settings of `{asked}`, tuned for this scenario"
                run.report.notes.append(note)
            run.report.save(folder / runs.REPORT)
    return run


def _training_demand(scenario: Scenario) -> str:
    task = scenario.task
    is_misled = isinstance(task, HasForecast) and task.on_forecast() is not task
    return f"the forecast of {scenario.name}" if is_misled else scenario.name
