"""Warnings: the notes that say a figure may be wrong."""

import logging

from rmgym.core.text import printable

#: A report's note that starts with this is shown above its tables.
WARNING = "Warning: "


def log_warning(warning: str) -> None:
    """Put it on standard error too, for a user who reads only the numbers."""
    logging.getLogger("rmgym").warning("%s%s.", WARNING, printable(warning))
