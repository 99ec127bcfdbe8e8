"""The `rmgym train` command, a thin layer over `rmgym.train`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rmgym.cli import shared
from rmgym.runs.folder import CURVE
from rmgym.runs.recipe import LEARNER
from rmgym.system import announce
from rmgym.training import trainer

# The exit status that shells give after Ctrl-C.
_INTERRUPTED = 130


def train(
    scenario: shared.ScenarioName = shared.DEFAULT_SCENARIO,
    algo: Annotated[
        str,
        typer.Option(
            help="ppo, masked-ppo, a2c, dqn or sac, with any settings, as in ppo:epochs=8."
            " learner is PPO as tuned for the scenario, and learner-long has ten times its steps."
            " generalist goes on from that baseline's weights."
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
    details: shared.Details = False,
    as_json: shared.AsJson = False,
    as_latex: shared.AsLatex = False,
) -> None:
    """Train an agent, save it, and report its regret beside the baselines."""
    shared.check_form(as_json, as_latex)
    try:
        run = trainer.train(
            shared.scenario_from(scenario, changes),
            algo,
            steps,
            seed,
            out,
            overwrite=overwrite,
            agents=shared.agents_from(agents),
            episodes=episodes,
            workers=workers,
        )
    except trainer.TrainingStopped as stop:
        folder = str(stop.folder)
        sets = [word for change in changes or () for word in ("--set", change)]
        flag = f"--out {shlex.quote(folder)}"
        how = f" To go on, run the same command with {flag}, without --overwrite."
        saved = f"Stopped after {stop.steps:,} steps, and saved.{how if stop.can_resume else ''}"
        announce(f"{saved} To judge it as it is, run")
        announce(f"  {shlex.join(['rmgym', 'evaluate', scenario, *sets, '--agents', folder])}")
        raise typer.Exit(_INTERRUPTED) from None
    announce(f"Saved. Its regret during training is drawn in {run.folder / CURVE}.")
    assert run.report is not None
    shared.show(run.report, as_json, as_latex, details)
