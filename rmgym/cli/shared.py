"""The arguments and the output that commands have in common."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from rmgym.agents.specs import parse_value
from rmgym.core.errors import InputError
from rmgym.reports.report import SUFFIXES, Report
from rmgym.scenarios import Scenario, load_scenario

DEFAULT_SCENARIO = "single-leg"

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="An id, a built-in scenario or a file.")
]
Agents = Annotated[
    list[str] | None,
    typer.Option(
        "--agents",
        metavar="A,B",
        help="Baselines (dlp:solves=20), run folders, module:name, or SB3's model.zip, whose"
        " pickles are run. By default, the baselines that apply.",
    ),
]
Episodes = Annotated[
    int | None, typer.Option(help="Episodes to judge on. By default 1,000, or all of your data.")
]
Seed = Annotated[int, typer.Option(help="Fixes every random draw.")]
Workers = Annotated[int, typer.Option(help="Processes to evaluate on; results do not change.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change an argument, as in capacity=20 or demand.horizon=80. May be repeated.",
    ),
]
Details = Annotated[
    bool,
    typer.Option("--details", help="Also print the causes of regret, bounds and exact figures."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def scenario_from(name: str, changes: list[str] | None) -> Scenario:
    return load_scenario(name, dict(map(_change, changes or [])))


def agents_from(flags: list[str] | None) -> str | None:
    return ",".join(flags) if flags else None


def show(report: Report, as_json: bool, details: bool) -> None:
    print(report.to_json() if as_json else report.to_text(details))


def make_folder(path: Path) -> None:
    if path.suffix.lower() in (".json", ".png") and not path.is_dir():
        raise InputError(f"--out should name a folder here, not {path}; --json prints JSON")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None


def check_outputs(paths: list[Path], inputs: list[str]) -> None:
    """Refuse now a report that could not be written, or should not be, once the work is done."""
    read = {Path(each).resolve() for each in inputs}
    for path in paths:
        if path.suffix.lower() not in SUFFIXES or path.is_dir():
            raise InputError(f"--out should name a .html, .json or .csv file, not {path}")
        if not path.parent.is_dir():
            raise InputError(f"--out: there is no folder {path.parent}")
        if path.resolve() in read:
            raise InputError(f"--out would write over the scenario or its data, {path}")


def _change(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set takes key=value, not {text!r}")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), parse_value(value)
