"""`rmgym train`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rmgym.agents.agent_set import AgentSet
from rmgym.cli import shared
from rmgym.core.progress import progress
from rmgym.evaluation.evaluator import EvaluationSettings
from rmgym.runs import folder as runs
from rmgym.runs.extra import require_extra
from rmgym.training import trainer
from rmgym.training.plans import LEARNER, plan_for, teacher_for

_INTERRUPTED = 130


def train(
    scenario: shared.ScenarioName = shared.DEFAULT_SCENARIO,
    algo: Annotated[
        str,
        typer.Option(
            help="ppo, masked-ppo, a2c, dqn or sac, with any settings, as in ppo:epochs=8."
            " learner is the one that suits the actions."
        ),
    ] = LEARNER,
    steps: Annotated[
        int | None, typer.Option(help="The most steps to train for. By default, by problem size.")
    ] = None,
    agents: shared.Agents = None,
    episodes: shared.Episodes = None,
    seed: shared.Seed = 0,
    workers: shared.Workers = 1,
    changes: shared.Changes = None,
    out: Annotated[
        Path | None, typer.Option(help="The run's folder. By default, a new one in runs/.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the run that is in that folder.")
    ] = False,
    as_json: shared.AsJson = False,
) -> None:
    """Train an agent, save it, and report its regret beside the baselines."""
    require_extra()
    settings, loaded = (
        EvaluationSettings(episodes, seed, workers),
        shared.scenario_from(scenario, changes),
    )
    plan = plan_for(loaded, algo, seed, **({} if steps is None else {"steps": steps}))
    recipe, teacher = plan.recipe, teacher_for(plan)
    agent_set = AgentSet(loaded.task.problem, shared.agents_from(agents))

    name = f"{loaded.name.rpartition('/')[2]}-{recipe.algo}"
    resumes = out is not None and not overwrite and runs.can_resume(out, plan)
    with runs.run_folder(out, name, overwrite or resumes) as folder:
        verb = "Resuming" if resumes else "Training"
        shared.say(
            f"{verb} {recipe.algo} on {loaded.name} for {recipe.steps:,} steps, in {folder}."
        )
        with progress("training") as update:
            steps_done = trainer.train(plan, folder, teacher, update, resumes)
    if steps_done < recipe.steps:
        shared.say(
            f"Stopped after {steps_done:,} steps, and saved. To go on, run the same command with"
            f" --out {shlex.quote(str(folder))}, without --overwrite. To judge it as it is, run"
        )
        command = ["rmgym", "evaluate", str(folder / runs.SCENARIO), "--agents", str(folder)]
        shared.say(f"  {shlex.join(command)}")
        raise typer.Exit(_INTERRUPTED)
    shared.say(f"Saved. Its regret during training is drawn in {folder / runs.CURVE}.")

    agent_set.add(folder, recipe.algo)
    report = settings.run(loaded, agent_set, progress=True)
    shared.show(report, as_json)
    report.save(folder / runs.REPORT)
