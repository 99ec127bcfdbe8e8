"""The commands `rmgym controls`, `export` and `collect`, each over the function of its name."""

from pathlib import Path
from typing import Annotated

import typer

import rmgym.extracts.controls as asking
from rmgym.cli.shared import (
    DEFAULT_SCENARIO,
    Changes,
    ScenarioName,
    Seed,
    agents_from,
    check_outputs,
    numbers_from,
    scenario_from,
)
from rmgym.core import InputError
from rmgym.extracts import exporting, recording
from rmgym.system import announce, unused_name


def controls(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    agents: Annotated[
        list[str] | None,
        typer.Option("--agents", metavar="A,B", help="As for evaluate. By default dp, or dlp."),
    ] = None,
    changes: Changes = None,
    periods: Annotated[
        str | None,
        typer.Option(metavar="T1,T2,...", help="By default all, or ten on a network."),
    ] = None,
    remaining: Annotated[
        str | None,
        typer.Option(metavar="X1,X2,...", help="On a network, each resource's units left."),
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="On a log, the day at whose start to ask.")
    ] = None,
    from_log: Annotated[
        bool,
        typer.Option("--from-log", help="Hold the log's own bookings, in place of the agent's."),
    ] = False,
    seed: Annotated[int, typer.Option(help="Fixes the typical episode.")] = 0,
    out: Annotated[
        list[Path] | None,
        typer.Option(help="Save the whole table as .csv, or the plot as .png. May be repeated."),
    ] = None,
    bid_prices: Annotated[
        bool, typer.Option("--bid-prices", help="Save each resource's bid prices instead.")
    ] = False,
) -> None:
    """Ask agents for their protection levels, limits or prices; on a log, as of a date."""
    loaded = scenario_from(scenario, changes)
    check_outputs(out or [], ".csv", ".png")
    found = asking.controls(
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
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.")],
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="Or give --out.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="By default policy.onnx, numbered if that exists.")
    ] = None,
    episodes: Annotated[int, typer.Option(help="Episodes to compare it with the run on.")] = 100,
    scenario: Annotated[
        str | None, typer.Option(help="What to compare them on, if the run's data is elsewhere.")
    ] = None,
    changes: Changes = None,
) -> None:
    """Write a saved run as an ONNX model, which needs neither torch nor rmgym."""
    check_outputs([path := file or out or unused_name(Path("policy.onnx"))], ".onnx")
    if changes and scenario is None:
        raise InputError("--set goes with --scenario")
    loaded = None if scenario is None else scenario_from(scenario, changes)
    exporting.export(run, path, episodes, scenario=loaded)
    announce(f"Wrote {path}. It decided as the run does in {episodes:,} episodes.")


def collect(
    scenario: ScenarioName,
    agent: Annotated[
        str, typer.Option("--agent", "--agents", metavar="AGENT", help="One, as for evaluate.")
    ],
    episodes: Annotated[int | None, typer.Option(help="By default 1,000.")] = None,
    seed: Seed = 0,
    changes: Changes = None,
    random_rate: Annotated[float, typer.Option(help="The share of actions that are random.")] = 0,
    out: Annotated[
        Path | None, typer.Option(help="By default dataset.npz, numbered if that exists.")
    ] = None,
) -> None:
    """Record an agent's play as arrays, for offline RL and imitation."""
    check_outputs([out or Path("dataset.npz")], ".npz")
    loaded = scenario_from(scenario, changes)
    data = recording.collect(loaded, agent, episodes, seed, random_rate=random_rate, progress=True)
    data.save(out := out or unused_name(Path("dataset.npz")))
    announce(f"Wrote {len(data.rewards):,} steps of {len(data.lengths):,} episodes to {out}.")
