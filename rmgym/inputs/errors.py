"""Errors that a user can mend, each with one message that names the cause."""

import json
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from importlib.util import find_spec
from pathlib import PurePath
from typing import Any

_BARE = re.compile(r"(?!(?i:true|false|null|none|nan|inf|infinity)$)([^\W\d]|/)[-\w ./]*(?<! )")


class InputError(ValueError):
    """An argument, file or action that rmgym cannot accept."""


class Question(InputError):
    """A file that could be read in more than one way, with the settings that would say which.

    Args:
        finding: What is in doubt.
        offers: The settings to add, by the condition on which they are right.
    """

    #: The words of the command that met the file. Each offer is shown added to them.
    command: tuple[str, ...] = ()

    def __init__(self, finding: str, offers: Mapping[str, Mapping[str, object]] = {}) -> None:
        super().__init__(finding)
        self.offers = offers

    def __str__(self) -> str:
        lines = [self.args[0]]
        for condition, changes in self.offers.items():
            command = shlex.join(self.command)
            if "env" in changes:  # other environments do not take a log's capacity
                command = re.sub(r" --set[ =]capacity=\d+", "", command)
            # Wherever a reader takes a list, it takes one item alone, unless that has a comma.
            alone = {
                key: value[0]
                for key, value in changes.items()
                if isinstance(value, list) and len(value) == 1 and "," not in str(value[0])
            }
            flags = shlex.join(as_flags({**changes, **alone}))
            lines += [
                f"{condition}, {'run' if command else 'add'}:",
                "  " + f"{command} {flags}".strip(),
            ]
        return "\n  ".join(lines)


def as_flags(changes: Mapping[str, object]) -> list[str]:
    """Return the words of the --set flags that make these changes."""
    words = []
    for key, value in changes.items():
        items: list[Any] = value if isinstance(value, list) else [value]
        # Words are written bare, unless they could be read as something else. The rest is JSON.
        is_bare = all(isinstance(each, str) and _BARE.fullmatch(each) for each in items)
        text = json.dumps(value, ensure_ascii=False, default=str)
        if is_bare and items:
            text = f"[{','.join(items)}]" if isinstance(value, list) else str(value)
        words += ["--set", f"{key}={text}"]
    return words


class NotApplicableError(InputError):
    """An agent that cannot play the given problem.

    A routine refusal, such as that of an agent made for another game, gets no note in reports.

    Args:
        message: Why it cannot.
        is_routine: Whether the refusal is routine.
    """

    def __init__(self, message: str, is_routine: bool = False) -> None:
        super().__init__(message)
        self.is_routine = is_routine


class UnknownArgumentError(InputError, TypeError):
    """An argument that an environment does not take. Libraries expect Python's own TypeError."""


class MissingExtraError(ImportError):
    """A feature whose optional packages are not installed."""


def require_packages(taker: str, extra: str, *packages: str) -> None:
    """Raise MissingExtraError unless these packages are installed.

    The message names `taker`, the feature that needs them, and the pip `extra` that has them.
    """
    if not all(map(find_spec, packages)):
        raise MissingExtraError(
            f"{taker} needs {' and '.join(packages)}, of rmgym's `{extra}` extra: run pip install"
            f' ".[{extra}]" in rmgym\'s folder'
        )


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not known, with the nearest one that is."""
    names = {choice.lower(): choice for choice in known}
    if nearest := get_close_matches(str(name).lower(), names, n=1):
        hint = f"did you mean {names[nearest[0]]!r}?"
    else:
        hint = f"choose from {', '.join(names.values())}" if names else "there are none"
    return InputError(f"unknown {what} {name!r}; {hint}")


@contextmanager
def error_context(source: object) -> Iterator[None]:
    """Put the name of `source` before the message of any InputError."""
    try:
        yield
    except InputError as error:
        # The message may name the same file already, by another path.
        named, _, rest = error.args[0].partition(": ")
        is_named = PurePath(named).name == PurePath(str(source)).name
        error.args = (f"{source}: {rest if is_named else error.args[0]}",)
        raise
