"""`rmgym.train`."""

import os
from pathlib import Path
from typing import Any

from rmgym.agents.agent_set import AgentSet
from rmgym.agents.run import Run
from rmgym.core.capabilities import HasForecast
from rmgym.core.errors import InputError
from rmgym.core.progress import announce
from rmgym.core.progress import progress as show_progress
from rmgym.envs.stacks import stack_of
from rmgym.evaluation.settings import EvaluationSettings
from rmgym.runs import folder as runs
from rmgym.runs.extra import require_extra
from rmgym.runs.recipe import LEARNER
from rmgym.scenarios import Scenario, Source, load_scenario
from rmgym.training.plans import plan_for, stopped_plan, teacher_for
from rmgym.training.trainer import run_plan


class TrainingStopped(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended training early, and the run was saved."""

    def __init__(self, folder: Path, steps: int) -> None:
        super().__init__(folder, steps)
        self.folder, self.steps = folder, steps

    def __str__(self) -> str:
        return (
            f"stopped after {self.steps:,} steps, and saved; to go on, call train again with"
            f" out={str(self.folder)!r} and without overwrite"
        )


def train(
    scenario: Source = "single-leg",
    algo: str = LEARNER,
    steps: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    agents: Any = None,
    episodes: int | None = None,
    workers: int = 1,
    evaluate: bool = True,
    progress: bool = True,
    **arguments: Any,
) -> Run:
    """Train an agent with Stable-Baselines3, save it, and evaluate it beside the baselines.

    Args:
        scenario: Anything that `rmgym.make` takes.
        algo: "ppo", "masked-ppo", "a2c", "dqn" or "sac", with any settings after a colon, as in
            "ppo:epochs=8". The default, "learner", is PPO as tuned for the scenario, and
            "learner-long" is that with ten times the steps, at 0.4 of the learning rate.
        steps: The most steps to train for. By default, by the size of the problem.
        seed: Fixes the training, and the episodes of the evaluation.
        out: The run's folder. By default, a new one in runs/. If it holds this same run, stopped
            before its end, training goes on from there.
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
    require_extra()
    _refuse_wrappers(scenario)
    settings = EvaluationSettings(episodes, seed, workers)
    loaded = load_scenario(scenario, arguments)
    length = {} if steps is None else {"steps": steps}
    plan = plan_for(loaded, algo, seed, **length)
    asked = None if out is None else Path(out)
    stopped = None if asked is None or overwrite else stopped_plan(asked, plan, algo, **length)
    plan, resumes = stopped or plan, stopped is not None
    recipe, teacher = plan.recipe, teacher_for(plan)
    # The rivals are built first, so that a slip in their names costs no training.
    rivals = AgentSet(loaded.task.problem, agents) if evaluate else None

    name = f"{loaded.name.rpartition('/')[2]}-{recipe.algo}"
    with runs.run_folder(asked, name, overwrite or resumes) as folder:
        if progress:
            verb = "Resuming" if resumes else "Training"
            subject = _training_demand(loaded)
            announce(f"{verb} {recipe.algo} on {subject} for {recipe.steps:,} steps, in {folder}.")
        with show_progress("training", progress) as update:
            steps_done = run_plan(plan, folder, teacher, update, resumes)
    if steps_done < recipe.steps:
        raise TrainingStopped(folder, steps_done)

    run = Run(folder, recipe.algo)
    if rivals is not None:
        rivals.add(run)
        run.report = settings.run(loaded, rivals, progress)
        run.report.save(folder / runs.REPORT)
    return run


def _training_demand(scenario: Scenario) -> str:
    task = scenario.task
    is_misled = isinstance(task, HasForecast) and task.on_forecast() is not task
    return f"the forecast of {scenario.name}" if is_misled else scenario.name


def _refuse_wrappers(scenario: Source) -> None:
    stack = stack_of(scenario)
    if stack is not None and (names := stack.wrappers_with_effect):
        raise InputError(
            f"train sets up its own environments, and would ignore the {names[0]} wrapper; pass"
            " env.unwrapped, or train with your own code and give the model to evaluate"
        )
