"""The commands that run long experiments: `rmgym train`, `rmgym sweep` and `rmgym reproduce`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from rmgym import reports, sweeps
from rmgym.agents import split_agents
from rmgym.cli.shared import (
    DEFAULT_SCENARIO,
    Agents,
    AsJson,
    AsLatex,
    Changes,
    Details,
    Episodes,
    ScenarioName,
    Seed,
    Workers,
    agents_from,
    check_form,
    make_folder,
    scenario_from,
    show,
)
from rmgym.core import InputError, png
from rmgym.evaluation import EvaluationSettings
from rmgym.reports import Findings, Settings
from rmgym.runs.folder import CURVE
from rmgym.runs.recipe import LEARNER
from rmgym.system import STUDIES, announce, progress, unused_name, write_whole
from rmgym.training import trainer

# The exit status that shells give after Ctrl-C.
_INTERRUPTED = 130


def train(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    algo: Annotated[
        str,
        Option(
            help="ppo, masked-ppo, a2c, dqn or sac, with any settings, as in ppo:epochs=8."
            " learner is PPO as tuned for the scenario, and learner-long has ten times its steps."
            " fitted-td learns one network's values, and generalist goes on from that baseline."
        ),
    ] = LEARNER,
    steps: Annotated[
        int | None, Option(help="The most steps to train for. By default, by problem size.")
    ] = None,
    agents: Agents = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    workers: Workers = 1,
    changes: Changes = None,
    out: Annotated[
        Path | None, Option(help="The run's folder. By default, a new one in runs/.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the run that is in that folder.")
    ] = False,
    train_on_truth: Annotated[
        bool, Option("--train-on-truth", help="Train on the true demand, not the forecast.")
    ] = False,
    details: Details = False,
    as_json: AsJson = False,
    as_latex: AsLatex = False,
) -> None:
    """Train an agent, save it, and report its regret beside the baselines."""
    check_form(as_json, as_latex)
    try:
        run = trainer.train(
            scenario_from(scenario, changes),
            algo,
            steps,
            seed,
            out,
            overwrite=overwrite,
            agents=agents_from(agents),
            episodes=episodes,
            workers=workers,
            train_on_truth=train_on_truth,
        )
    except trainer.TrainingStopped as stop:
        folder = str(stop.folder)
        sets = [word for change in changes or () for word in ("--set", change)]
        flag = f"--out {shlex.quote(folder)}"
        how = f" To go on, run the same command with {flag}, without --overwrite."
        saved = f"Stopped after {stop.steps:,} steps, and saved.{how if stop.can_resume else ''}"
        announce(f"{saved} To judge it as it is, run")
        announce(f"  {shlex.join(['rmgym', 'evaluate', scenario, *sets, '--agents', folder])}")
        raise Exit(_INTERRUPTED) from None
    announce(f"Saved. Its regret during training is drawn in {run.folder / CURVE}.")
    assert run.report is not None
    show(run.report, as_json, as_latex, details)


def sweep(
    plan: Annotated[
        str,
        Argument(
            metavar="PLAN",
            help="A TOML file, a suite such as suite-v3-quick, or a sweep's folder to show.",
        ),
    ],
    agents: Annotated[
        list[str] | None, Option("--agents", metavar="A,B", help="In place of the plan's.")
    ] = None,
    episodes: Annotated[int | None, Option(help="In place of the plan's.")] = None,
    seed: Annotated[
        list[int] | None, Option(help="In place of the plan's. May be repeated.")
    ] = None,
    track: Annotated[
        list[str] | None, Option(help="Run only this track of a suite. May be repeated.")
    ] = None,
    data: Annotated[
        Path | None, Option(help="The folder of public data, for two tracks of suite-v3.")
    ] = None,
    recompute: Annotated[
        bool, Option("--recompute", help="Play the cells whose results came with rmgym.")
    ] = False,
    reuse: Annotated[
        bool,
        Option("--reuse", help="Keep the stored cells of your own code, if it is unchanged."),
    ] = False,
    against: Annotated[
        str | None, Option(metavar="LABEL", help="Compare each entry with this agent.")
    ] = None,
    workers: Annotated[int, Option(help="Cells to run at once; results do not change.")] = 1,
    scheduler: Annotated[
        str | None, Option(help="A Dask scheduler's address, to run on its workers.")
    ] = None,
    out: Annotated[Path | None, Option(help="Its folder. By default, sweeps/NAME.")] = None,
    as_json: AsJson = False,
    as_latex: AsLatex = False,
) -> None:
    """Run scenarios × agents × seeds, or what is missing of them. Exits with 1 if a cell failed."""
    check_form(as_json, as_latex)
    if against and as_json:
        raise InputError("--against prints a table, and does not go with --json")
    if Path(plan).is_dir() and plan not in sweeps.SUITES:
        results = sweeps.Sweep(plan)
    else:
        named = split_agents(",".join(agents)) if agents else None
        given = {"agents": named, "episodes": episodes, "seeds": seed or None}
        changes = {key: value for key, value in given.items() if value is not None}
        results = sweeps.sweep(
            plan,
            out,
            workers,
            track=track,
            data=data,
            recompute=recompute,
            reuse=reuse,
            scheduler=scheduler,
            progress=True,
            **changes,
        )
        announce(f"Stored in {results.folder}.")
    if against:
        print((reports.as_latex if as_latex else reports.as_text)(results._board.against(against)))
    else:
        print(results.to_json() if as_json else results.to_latex() if as_latex else results)
    raise Exit(1 if results.failures else 0)


def reproduce(
    study: Annotated[str, Argument(metavar="STUDY", help="See rmgym list.")],
    data: Annotated[
        Path | None, Argument(metavar="[FOLDER]", help="Its data, if it needs any.")
    ] = None,
    episodes: Annotated[
        int | None, Option(help="Samples, where the study samples. By default, enough.")
    ] = None,
    seed: Seed = 0,
    workers: Workers = 1,
    out: Annotated[Path | None, Option(help="The folder for its plots. By default, plots.")] = None,
    as_json: AsJson = False,
    as_latex: AsLatex = False,
) -> None:
    """Print a paper's figures beside ours, and draw its plots. Exits with 1 on a miss."""
    check_form(as_json, as_latex)
    # Built only to refuse values that are out of range.
    EvaluationSettings(episodes, seed, workers)
    run = STUDIES.load(study)
    make_folder(folder := out or Path("plots"))
    with progress(study) as update:
        findings: Findings = run(Settings(episodes, seed, workers, update, data))
    print(findings.to_json() if as_json else findings.to_latex() if as_latex else findings)
    for name, figure in findings.figures.items():
        path = folder / f"{study}-{name}.png"
        write_whole(path := path if out else unused_name(path), png(figure, dpi=150))
        announce(f"Drew {path}")
    raise Exit(1 if findings.count(False) else 0)
