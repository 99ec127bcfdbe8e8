"""The `rmgym` command: a Typer app that imports only the subcommand that is asked for."""

import atexit
import gc
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated

import typer

from rmgym.inputs.errors import InputError, MissingExtraError, Question
from rmgym.system import collector_paused, printable

# Each command's function and summary. Only the one that is asked for is loaded.
_COMMANDS = {
    "list": ("listing:list_everything", "Show all that can be named: scenarios, agents and more."),
    "evaluate": ("playing:evaluate", "Report each agent's regret on the same episodes."),
    "train": ("experiments:train", "Train an agent, save it, and report its regret."),
    "controls": ("playing:controls", "Ask agents for their protection levels, limits or prices."),
    "export": ("playing:export", "Write a saved run as an ONNX model."),
    "collect": ("playing:collect", "Record an agent's play as a data set."),
    "audit": ("audits:audit", "Look for each agent's worst cases."),
    "lottery": ("audits:lottery", "Print each mechanism's exact lottery."),
    "reproduce": ("experiments:reproduce", "Print a paper's figures beside ours."),
    "sweep": ("experiments:sweep", "Run scenarios × agents × seeds, or a suite."),
}


def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(f"rmgym {metadata.version('rmgym')}")
        raise typer.Exit


def _app(arguments: Sequence[str]) -> typer.Typer:
    """Return the app, in which only the command that `arguments` name is loaded."""
    app = typer.Typer(
        help="Reinforcement learning for online booking, judged by regret against hindsight.",
        callback=_options,
        invoke_without_command=True,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    asked = next((each for each in arguments if not each.startswith("-")), None)
    for name, (place, summary) in _COMMANDS.items():
        with collector_paused():
            command = resolve_name(f"rmgym.cli.{place}") if name == asked else lambda: None
        app.command(name, short_help=summary)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input exits with 2 and one message."""
    # For module:name agents. It goes last, so that no file here hides an installed package.
    sys.path.append(str(Path.cwd()))
    atexit.register(gc.freeze)  # or the exit waits on a search through Numba's objects
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    words = sys.argv[1:] if arguments is None else arguments
    try:
        _app(words)(args=arguments, prog_name="rmgym")
    except (InputError, MissingExtraError) as error:
        if isinstance(error, Question):
            error.command = ("rmgym", *words) if words[0] != "sweep" else ()
        lines = map(printable, str(error).split("\n  "))  # a long message indents its later lines
        print("error:", "\n  ".join(lines), file=sys.stderr)
        sys.exit(2)
