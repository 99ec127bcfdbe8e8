"""The options that several commands have, and how those are read and checked."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rmgym.agents import parse_value, split_outside_brackets
from rmgym.core import InputError, StrDict
from rmgym.reports import Report, Variation, refuse_scenario_file
from rmgym.scenarios import Scenario, load_scenario
from rmgym.system import require_suffix, require_writable

DEFAULT_SCENARIO = "single-leg"

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="An id, a built-in scenario or a file.")
]
Agents = Annotated[
    list[str] | None,
    Option(
        "--agents",
        metavar="A,B",
        help="Baselines (dlp:solves=20), run folders, module:name, or SB3's model.zip, whose"
        " pickles are run. By default, the baselines that apply.",
    ),
]
Episodes = Annotated[
    int | None, Option(help="Episodes to judge on. By default 1,000, or all of your data.")
]
Seed = Annotated[int, Option(help="Fixes every random draw.")]
Workers = Annotated[int, Option(help="Processes to evaluate on; results do not change.")]
Changes = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change an argument, as in capacity=20 or demand.horizon=80. May be repeated.",
    ),
]
Details = Annotated[
    bool,
    Option("--details", help="Also print the causes of regret, bounds and exact figures."),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]
AsLatex = Annotated[bool, Option("--latex", help="Print the tables in LaTeX, for booktabs.")]


def scenario_from(name: str, changes: list[str] | None) -> Scenario:
    """Load a scenario, with the changes of the --set flags."""
    return load_scenario(name, changes_from(changes), takes_wrappers=True)


def changes_from(flags: list[str] | None) -> StrDict:
    """Return the arguments that the --set flags give, by key."""
    pairs = (_key_and_text(flag, "--set takes key=value") for flag in flags or [])
    return {key: _value(text) for key, text in pairs}


def variation_from(flags: list[str]) -> dict[str, list[Any]]:
    """Return the argument that --vary names, with its values."""
    if len(flags) > 1:
        raise InputError("--vary takes one argument at a time; rmgym sweep takes any grid")
    key, text = _key_and_text(flags[0], "--vary takes key=value,value,...")
    if not all(pieces := split_outside_brackets(text, ",")):
        raise InputError(f"--vary has an empty value in {flags[0]!r}")
    return {key: list(map(_value, pieces))}


def numbers_from(text: str | None) -> Any:
    """Read a flag that holds one number, or a list such as 5,0,10."""
    if text is None:
        return None
    return (
        list(map(parse_value, text.strip("[] ").split(","))) if "," in text else parse_value(text)
    )


def agents_from(flags: list[str] | None) -> str | None:
    """Join repeated --agents flags into one text."""
    return ",".join(flags) if flags else None


def check_form(as_json: bool, as_latex: bool) -> None:
    """Refuse --json together with --latex."""
    if as_json and as_latex:
        raise InputError("give --json or --latex, not both")


def show(report: Report | Variation, as_json: bool, as_latex: bool, details: bool) -> None:
    tables = report.to_latex if as_latex else report.to_text
    print(report.to_json() if as_json else tables(details))


def make_folder(path: Path) -> None:
    """Make the folder that --out names, and refuse it if it cannot be written."""
    if path.suffix.lower() in (".json", ".png") and not path.is_dir():
        raise InputError(f"--out should name a folder here, not {path}; --json prints JSON")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
    require_writable(path / "anything")


def check_outputs(paths: list[Path], *suffixes: str) -> None:
    """Refuse, before the work starts, any output that could not or should not be written."""
    for path in paths:
        require_suffix(path, *suffixes)
        if not path.parent.is_dir():
            raise InputError(f"--out: there is no folder {path.parent}")
        require_writable(path)
        refuse_scenario_file(path)


def _key_and_text(flag: str, rule: str) -> tuple[str, str]:
    key, equals, text = flag.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{rule}, not {flag!r}")
    return key.strip(), text


def _value(text: str) -> Any:
    """Read a flag's value as TOML, or else as JSON, a list of bare words or a word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = parse_value(text)
    # The pattern matches one pair of brackets with none inside, such as [a,b].
    if isinstance(value, str) and re.fullmatch(r"\[[^][]+\]", value):  # words with no quotes
        return list(map(parse_value, value[1:-1].split(",")))
    return value
