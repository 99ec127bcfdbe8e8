"""`rmgym evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from rmgym.agents.agent_set import AgentSet
from rmgym.cli import shared
from rmgym.evaluation.evaluator import EvaluationSettings
from rmgym.reports.limits_text import limits_text
from rmgym.scenarios.files import data_files


def evaluate(
    scenario: shared.ScenarioName = shared.DEFAULT_SCENARIO,
    agents: shared.Agents = None,
    episodes: shared.Episodes = None,
    seed: shared.Seed = 0,
    workers: shared.Workers = 1,
    changes: shared.Changes = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(help="Also save the report: .html, .json or .csv. May be repeated."),
    ] = None,
    exact: Annotated[
        bool | None,
        typer.Option(help="Work longer for exact expectations, or leave out even the quick ones."),
    ] = None,
    limits: Annotated[
        bool, typer.Option("--limits", help="Also print the limits of each agent that has them.")
    ] = False,
    details: shared.Details = False,
    as_json: shared.AsJson = False,
) -> None:
    """Report each agent's regret on the same episodes."""
    settings = EvaluationSettings(episodes, seed, workers)
    shared.check_outputs(out or [], [scenario])
    loaded = shared.scenario_from(scenario, changes)
    shared.check_outputs(out or [], data_files(loaded.arguments))
    agent_set = AgentSet(loaded.task.problem, shared.agents_from(agents))
    report = settings.run(loaded, agent_set, progress=True, exact=exact)
    shared.show(report, as_json, details or bool(exact))
    for label, result in report.results.items():
        if limits and result.limits and not as_json:
            print(f"\n{limits_text(label, result.limits)}")
    for path in out or []:
        report.save(path)
