"""`rmgym sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from rmgym import sweeps
from rmgym.agents import split_agents
from rmgym.cli import shared
from rmgym.system import announce


def sweep(
    plan: Annotated[
        str,
        typer.Argument(
            metavar="PLAN",
            help="A TOML file, a suite such as suite-v3-quick, or a sweep's folder to show.",
        ),
    ],
    agents: Annotated[
        list[str] | None, typer.Option("--agents", metavar="A,B", help="In place of the plan's.")
    ] = None,
    episodes: Annotated[int | None, typer.Option(help="In place of the plan's.")] = None,
    seed: Annotated[
        list[int] | None, typer.Option(help="In place of the plan's. May be repeated.")
    ] = None,
    track: Annotated[
        list[str] | None, typer.Option(help="Run only this track of a suite. May be repeated.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="The folder of public data, for two tracks of suite-v3.")
    ] = None,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Play suite-v3's rivals, whose results are shipped.")
    ] = False,
    reuse: Annotated[
        bool,
        typer.Option("--reuse", help="Keep the stored cells of your own code, if it is unchanged."),
    ] = False,
    workers: Annotated[int, typer.Option(help="Cells to run at once; results do not change.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler's address, to run on its workers.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Its folder. By default, sweeps/NAME.")] = None,
    as_json: shared.AsJson = False,
    as_latex: shared.AsLatex = False,
) -> None:
    """Run scenarios × agents × seeds, or what is missing of them. Exits with 1 if a cell failed."""
    shared.check_form(as_json, as_latex)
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
    print(results.to_json() if as_json else results.to_latex() if as_latex else results)
    raise typer.Exit(1 if results.failures else 0)
