"""Writing a report in the form that its file's suffix asks for."""

import os
from collections.abc import Callable
from pathlib import Path

from rmgym.core.errors import InputError
from rmgym.core.files import write_whole

SUFFIXES = (".html", ".json", ".csv")


def save_by_suffix(path: str | os.PathLike[str], *writers: Callable[[], str]) -> None:
    """There is a writer for each of SUFFIXES."""
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise InputError(f"{path} should end in {', '.join(SUFFIXES)}")
    write_text(path, writers[SUFFIXES.index(suffix)]())


def write_text(path: str | os.PathLike[str], text: str) -> None:
    # Excel reads a CSV file as Unicode only if it has the mark.
    encoding = "utf-8-sig" if Path(path).suffix.lower() == ".csv" else "utf-8"
    write_whole(Path(path), text.encode(encoding, "backslashreplace"))
