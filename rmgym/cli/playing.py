"""The commands that play a given agent: `rmgym evaluate`, `controls`, `collect` and `export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import rmgym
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
    numbers_from,
    scenario_from,
    show,
    variation_from,
)
from rmgym.core import EVALUATION_SEED, InputError
from rmgym.evaluation import EvaluationSettings, evaluate_at_each, evaluate_once
from rmgym.reports import SUFFIXES, Report, controls_text, limits_text
from rmgym.scenarios import load_scenario
from rmgym.system import announce, unused_name, usable_cores

# Each thread holds a batch of its own in memory.
_MOST_THREADS = 8


def evaluate(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    agents: Agents = None,
    episodes: Episodes = None,
    seed: Seed = EVALUATION_SEED,
    workers: Annotated[
        int | None,
        Option(
            help="Processes to evaluate on; results do not change. By default one, in which the"
            " baselines of a large network share the cores."
        ),
    ] = None,
    changes: Changes = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=V1,V2,...",
            help="Evaluate at each value of one argument, as in scale=0.5,1,1.5.",
        ),
    ] = None,
    out: Annotated[
        list[Path] | None,
        Option(help="Also save the report: .html, .json or .csv. May be repeated."),
    ] = None,
    decisions: Annotated[
        Path | None,
        Option(help="Save a CSV of each decision on a log, or of who gets which object."),
    ] = None,
    exact: Annotated[
        bool | None,
        Option(help="Work longer for exact expectations, or leave out even the quick ones."),
    ] = None,
    raw: Annotated[bool, Option("--raw", help="Give plain means, with luck left in.")] = False,
    limits: Annotated[
        bool,
        Option("--limits", help="Also print the limits or controls that the report has."),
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


def controls(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    agents: Annotated[
        list[str] | None,
        Option("--agents", metavar="A,B", help="As for evaluate. By default dp, or dlp."),
    ] = None,
    changes: Changes = None,
    periods: Annotated[
        str | None,
        Option(metavar="T1,T2,...", help="By default all, or ten on a network."),
    ] = None,
    remaining: Annotated[
        str | None,
        Option(metavar="X1,X2,...", help="On a network, each resource's units left."),
    ] = None,
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="On a log, the day at whose start to ask.")
    ] = None,
    from_log: Annotated[
        bool,
        Option("--from-log", help="Hold the log's own bookings, in place of the agent's."),
    ] = False,
    seed: Annotated[int, Option(help="Fixes the typical episode.")] = 0,
    out: Annotated[
        list[Path] | None,
        Option(help="Save the whole table as .csv, or the plot as .png. May be repeated."),
    ] = None,
    bid_prices: Annotated[
        bool, Option("--bid-prices", help="Save each resource's bid prices instead.")
    ] = False,
) -> None:
    """Ask agents for their protection levels, limits or prices; on a log, as of a date."""
    loaded = scenario_from(scenario, changes)
    check_outputs(out or [], ".csv", ".png")
    found = rmgym.controls(
        loaded,
        agents_from(agents),
        periods=numbers_from(periods),
        remaining=numbers_from(remaining),
        as_of=as_of,
        from_log=from_log,
        seed=seed,
        progress=True,
    )
    print(found)
    for path in out or []:
        found.save(path, bid_prices)


def export(
    run: Annotated[Path, Argument(metavar="RUN", help="A run's folder.")],
    file: Annotated[Path | None, Argument(metavar="FILE", help="Or give --out.")] = None,
    out: Annotated[
        Path | None, Option(help="By default policy.onnx, numbered if that exists.")
    ] = None,
    episodes: Annotated[int, Option(help="Episodes to compare it with the run on.")] = 100,
    scenario: Annotated[
        str | None, Option(help="What to compare them on, if the run's data is elsewhere.")
    ] = None,
    changes: Changes = None,
) -> None:
    """Write a saved run as an ONNX model, which needs neither torch nor rmgym."""
    check_outputs([path := file or out or unused_name(Path("policy.onnx"))], ".onnx")
    if changes and scenario is None:
        raise InputError("--set goes with --scenario")
    loaded = None if scenario is None else scenario_from(scenario, changes)
    rmgym.export(run, path, episodes, scenario=loaded)
    announce(f"Wrote {path}. It decided as the run does in {episodes:,} episodes.")


def collect(
    scenario: ScenarioName,
    agent: Annotated[
        str, Option("--agent", "--agents", metavar="AGENT", help="One, as for evaluate.")
    ],
    episodes: Annotated[int | None, Option(help="By default 1,000.")] = None,
    seed: Seed = 0,
    changes: Changes = None,
    random_rate: Annotated[float, Option(help="The share of actions that are random.")] = 0,
    out: Annotated[
        Path | None, Option(help="By default dataset.npz, numbered if that exists.")
    ] = None,
) -> None:
    """Record an agent's play as arrays, for offline RL and imitation."""
    check_outputs([out or Path("dataset.npz")], ".npz")
    loaded = scenario_from(scenario, changes)
    data = rmgym.collect(loaded, agent, episodes, seed, random_rate=random_rate, progress=True)
    data.save(out := out or unused_name(Path("dataset.npz")))
    announce(f"Wrote {len(data.rewards):,} steps of {len(data.lengths):,} episodes to {out}.")
