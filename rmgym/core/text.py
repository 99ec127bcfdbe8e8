"""Plain-text tables and numbers."""

import math
import textwrap
import unicodedata
from collections.abc import Sequence

from rich.cells import cell_len

_PAGE_WIDTH = 88


def printable(text: str) -> str:
    """Spell out control characters, so that a user's label cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def wrapped(text: str) -> str:
    return textwrap.fill(printable(text), _PAGE_WIDTH, break_on_hyphens=False)


def decimals_for(size: float, digits: int) -> int:
    """Return the decimal places that show `digits` significant digits of a number of this size."""
    return min(max(digits - 1 - math.floor(math.log10(size)), 0), 9) if size > 0 else 0


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], words: int = 1) -> str:
    """Lay out cells in columns: the first `words` to the left, the others to the right.

    Nothing is ever wrapped or cut to fit a terminal, since a shortened number is a wrong one.
    """
    lines = [[printable(cell) for cell in line] for line in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])

    def padded(cell: str, column: int) -> str:
        gap = " " * (widths[column] - cell_len(cell))
        return cell + gap if column < words else gap + cell

    return "\n".join(
        "  ".join(padded(cell, column) for column, cell in enumerate(line)).rstrip()
        for line in lines
    )


def shortened(words: Sequence[str], most: int, between: str) -> str:
    """Join the first `most` words, with dots after them if there are more."""
    shown = list(words[:most])
    if len(words) > most:
        shown.append("...")
    return between.join(shown)


def folded(text: str) -> str:
    """Return what texts share that differ only in case, or in how their letters are encoded."""
    return unicodedata.normalize("NFKC", text).casefold()
