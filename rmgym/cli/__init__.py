"""The `rmgym` command."""

import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from rmgym.cli.audit import audit
from rmgym.cli.evaluate import evaluate
from rmgym.cli.extracts import collect, controls, export
from rmgym.cli.listing import list_everything
from rmgym.cli.lottery import lottery
from rmgym.cli.reproduce import reproduce
from rmgym.cli.sweep import sweep
from rmgym.cli.train import train
from rmgym.inputs.errors import InputError, MissingExtraError
from rmgym.system.text import printable

app = typer.Typer(
    help="Reinforcement learning for online booking, judged by regret against hindsight.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"rmgym {metadata.version('rmgym')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


app.command("list")(list_everything)
app.command()(evaluate)
app.command()(train)
app.command()(controls)
app.command()(export)
app.command()(collect)
app.command()(audit)
app.command()(lottery)
app.command()(reproduce)
app.command()(sweep)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input exits with 2 and one message."""
    # For module:name agents. It goes last, so that no file here hides an installed package.
    sys.path.append(str(Path.cwd()))
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        app(args=arguments, prog_name="rmgym")
    except (InputError, MissingExtraError) as error:
        lines = map(printable, str(error).split("\n  "))  # a long message indents its later lines
        print("error:", "\n  ".join(lines), file=sys.stderr)
        sys.exit(2)
