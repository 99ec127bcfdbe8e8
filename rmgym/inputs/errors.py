"""Errors that a user can mend, each with one message that names the cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib.util import find_spec
from pathlib import PurePath


class InputError(ValueError):
    """An argument, file or action that rmgym cannot accept."""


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
        if str(error).startswith(f"{source}: "):
            raise
        cause = str(error).removeprefix(f"{PurePath(str(source)).name}: ")
        raise type(error)(f"{source}: {cause}") from None
