"""The command `rmgym evaluate`, which prints or saves a report of each agent's regret."""

from pathlib import Path
from typing import Annotated

import typer

from rmgym.agents import AgentSet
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
    agents_from,
    changes_from,
    check_form,
    check_outputs,
    show,
    variation_from,
)
from rmgym.core import EVALUATION_SEED, InputError
from rmgym.evaluation import EvaluationSettings, evaluate_at_each, evaluate_once
from rmgym.reports import SUFFIXES, Report, controls_text, limits_text
from rmgym.scenarios import load_scenario
from rmgym.system import usable_cores

# Each thread holds a batch of its own in memory.
_MOST_THREADS = 8


def evaluate(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    agents: Agents = None,
    episodes: Episodes = None,
    seed: Seed = EVALUATION_SEED,
    workers: Annotated[
        int | None,
        typer.Option(
            help="Processes to evaluate on; results do not change. By default one, in which the"
            " baselines of a large network share the cores."
        ),
    ] = None,
    changes: Changes = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V1,V2,...",
            help="Evaluate at each value of one argument, as in scale=0.5,1,1.5.",
        ),
    ] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(help="Also save the report: .html, .json or .csv. May be repeated."),
    ] = None,
    decisions: Annotated[
        Path | None,
        typer.Option(help="Save a CSV of each decision on a log, or of who gets which object."),
    ] = None,
    exact: Annotated[
        bool | None,
        typer.Option(help="Work longer for exact expectations, or leave out even the quick ones."),
    ] = None,
    raw: Annotated[
        bool, typer.Option("--raw", help="Give plain means, with luck left in.")
    ] = False,
    limits: Annotated[
        bool,
        typer.Option("--limits", help="Also print the limits or controls that the report has."),
    ] = False,
    details: Details = False,
    as_json: AsJson = False,
    as_latex: AsLatex = False,
) -> None:
    """Report each agent's regret on the same episodes."""
    check_form(as_json, as_latex)
    cores = min(usable_cores(), _MOST_THREADS) if workers is None else 1
    settings = EvaluationSettings(
        episodes, seed, 1 if workers is None else workers, exact, True, raw, cores=cores
    )
    out = out or []
    if decisions and (vary or decisions.suffix.lower() != ".csv" or decisions in out):
        raise InputError("--decisions takes a .csv file of its own, and does not go with --vary")
    if vary and limits:
        raise InputError("--limits does not go with --vary; --json has each value's limits")
    changed = changes_from(changes)
    varied = variation_from(vary) if vary else {}
    specs = agents_from(agents)
    loaded = load_scenario(scenario, changed | {key: values[0] for key, values in varied.items()})
    # This comes after loading, which finds the input files that no output may replace.
    check_outputs([*out, decisions] if decisions else out, *SUFFIXES)
    result = (
        evaluate_at_each(scenario, changed, varied, specs, settings)
        if vary
        else evaluate_once(loaded, AgentSet(loaded.task.problem, specs), settings)
    )
    show(result, as_json, as_latex, details or bool(exact))
    if limits and not (as_json or as_latex) and isinstance(result, Report):
        for label in result:
            if own := result[label].limits:
                print(f"\n{limits_text(label, own)}")
            elif asked := result[label].controls:
                print(f"\n{controls_text(label, asked)}")
    for path in out:
        result.save(path)
    if decisions and isinstance(result, Report):
        result.save_decisions(decisions)
