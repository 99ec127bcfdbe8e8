"""`rmgym reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from rmgym.cli import shared
from rmgym.core import png
from rmgym.evaluation import EvaluationSettings
from rmgym.reports import Findings, Settings
from rmgym.system import STUDIES, announce, progress, unused_name, write_whole


def reproduce(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="See rmgym list.")],
    data: Annotated[
        Path | None, typer.Argument(metavar="[FOLDER]", help="Its data, if it needs any.")
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(help="Samples, where the study samples. By default, enough.")
    ] = None,
    seed: shared.Seed = 0,
    workers: shared.Workers = 1,
    out: Annotated[
        Path | None, typer.Option(help="The folder for its plots. By default, plots.")
    ] = None,
    as_json: shared.AsJson = False,
    as_latex: shared.AsLatex = False,
) -> None:
    """Print a paper's figures beside ours, and draw its plots. Exits with 1 on a miss."""
    shared.check_form(as_json, as_latex)
    EvaluationSettings(episodes, seed, workers)
    run = STUDIES.load(study)
    shared.make_folder(folder := out or Path("plots"))
    with progress(study) as update:
        findings: Findings = run(Settings(episodes, seed, workers, update, data))
    print(findings.to_json() if as_json else findings.to_latex() if as_latex else findings)
    for name, figure in findings.figures.items():
        path = folder / f"{study}-{name}.png"
        write_whole(path := path if out else unused_name(path), png(figure, dpi=150))
        announce(f"Drew {path}")
    raise typer.Exit(1 if findings.count(False) else 0)
