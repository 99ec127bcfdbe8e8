"""`rmgym train`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rmgym.cli import shared
from rmgym.core.params import whole_number
from rmgym.evaluation.evaluator import Trial
from rmgym.evaluation.roster import Roster
from rmgym.training import require_extra, runs, trainer
from rmgym.training.recipe import recipe_for

_INTERRUPTED = 130


def train(
    scenario: shared.ScenarioName = shared.DEFAULT_SCENARIO,
    algo: Annotated[
        str | None, typer.Option(help="The learning algorithm. By default, by action space.")
    ] = None,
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
    trial = Trial(episodes, whole_number("seed", seed, 0, trainer.MOST_SEED), workers)
    loaded = shared.scenario_from(scenario, changes)
    recipe = recipe_for(loaded.for_training().task, algo and algo.lower(), steps)
    roster = Roster(loaded.task.problem, shared.agents_from(agents))

    name = f"{loaded.name.rpartition('/')[2]}-{recipe.algo}"
    with runs.run_folder(out, name, overwrite) as folder:
        shared.say(f"Training {recipe.algo} on {loaded.name} for {recipe.steps:,} steps.")
        steps_done, interrupted = trainer.train(loaded, recipe, seed, folder, shown=True)
    if interrupted:
        command = ["rmgym", "evaluate", str(folder / runs.SCENARIO), "--agents", str(folder)]
        shared.say(
            f"Stopped after {steps_done:,} steps. The agent so far is saved; to judge it, run"
        )
        shared.say(f"  {shlex.join(command)}")
        raise typer.Exit(_INTERRUPTED)
    shared.say(f"Saved in {folder}.")

    roster.add(folder, recipe.algo)
    report = trial.run(loaded, roster, progress=True)
    shared.show(report, as_json)
    report.save(folder / runs.REPORT)
