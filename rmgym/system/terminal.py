"""Output for a terminal: plain-text tables and numbers, warnings and progress bars."""

import logging
import math
import sys
import textwrap
import time
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import starmap

from rich.cells import cell_len

_PAGE_WIDTH = 88
# In seconds. Work that is on course to take so long says so, once it has run enough to tell.
_LONG = 120
_ENOUGH_TO_TELL = 5
# A figure under this share of those that it came from is their rounding.
_ROUNDING = 1e-12


def printable(text: str) -> str:
    """Spell out control characters, so that a user's label cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def wrapped(text: str, hanging: str = "") -> str:
    """Wrap text to the page's width. Lines after the first start with `hanging`."""
    text = printable(text)
    return textwrap.fill(text, _PAGE_WIDTH, subsequent_indent=hanging, break_on_hyphens=False)


def decimals_for(size: float, digits: int) -> int:
    """Return the decimal places that show `digits` significant digits of a number of this size."""
    return max(digits - 1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else 0


def without_dust(figure: float, scale: float) -> float:
    """Return the figure, or 0 if it is only rounding error in sums of about this `scale`."""
    return 0.0 if abs(figure) < _ROUNDING * abs(scale) else figure


def enough_places(figure: float, places: int, scale: float = 0.0) -> int:
    """Return the decimal places to print `figure` with.

    That is `places` if those show two significant digits, and otherwise enough to show three.
    """
    size = abs(without_dust(figure, scale))
    return places if decimals_for(size, 2) <= places else decimals_for(size, 3)


def money(figure: float, places: int = 2, scale: float = 0.0) -> str:
    """Write a fare, a value or a regret, with more places if it is too small for these."""
    return f"{figure:z,.{enough_places(figure, places, scale)}f}"


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], words: int = 1) -> str:
    """Lay out cells in columns: the first `words` to the left, the others to the right.

    Nothing is ever wrapped or cut to fit a terminal, since a shortened number is a wrong one.
    """
    lines = [[printable(cell) for cell in line] for line in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])

    def padded(column: int, cell: str) -> str:
        gap = " " * (widths[column] - cell_len(cell))
        return cell + gap if column < words else gap + cell

    return "\n".join("  ".join(starmap(padded, enumerate(line))).rstrip() for line in lines)


def shortened(words: Sequence[str], most: int, between: str) -> str:
    """Join the first `most` words, with dots after them if there are more."""
    return between.join([*words[:most], "..."] if len(words) > most else words)


def listed(texts: Sequence[str]) -> str:
    """Quote the first few of a user's values."""
    return shortened([repr(text[:40]) for text in texts[:5]], 4, ", ")


def folded(text: str) -> str:
    """Return text in a form for comparing, whatever its case and Unicode encoding."""
    return unicodedata.normalize("NFKC", text).casefold()


#: A report's note that starts with this is shown above its tables.
WARNING = "Warning: "
#: So is one that starts with this, which says how a user's file was read.
READING = "Read "


def log_warning(warning: str) -> None:
    """Put a report's warning on standard error too, for a user who reads only the numbers."""
    logging.getLogger("rmgym").warning("%s%s.", WARNING, printable(warning))


#: Takes the share of the work that is done, and a note.
Update = Callable[[float, str], None]


@contextmanager
def progress(title: str, shown: bool = True) -> Iterator[Update]:
    """Yield a function that moves a bar. Work that ends within half a second shows none.

    If the bar is not `shown`, work that will take minutes says so once.
    """
    from tqdm import tqdm

    with tqdm(
        desc=title,
        total=1.0,
        bar_format="{l_bar}{bar:20}| {remaining} left{postfix}",
        disable=not shown,
        leave=False,
        delay=0.5,
        miniters=0,
        mininterval=0.2 if sys.stderr.isatty() else 2,
    ) as bar:
        first: list[float] = []  # the time and the share at the first sign of progress

        def update(share: float, note: str) -> None:
            if not shown and share > 0:
                first[:] = first or [time.monotonic(), share]
                spent = time.monotonic() - first[0]
                if spent > _ENOUGH_TO_TELL and spent > (share - first[1]) * _LONG > 0:
                    announce(
                        f"{title} will take about {spent / (share - first[1]) / 60:,.0f} minutes"
                    )
                    first[0] = math.inf
            bar.set_postfix_str(note, refresh=False)
            bar.update(min(share, 1.0) - bar.n)

        yield update


def announce(message: str) -> None:
    """Print a status message on standard error, apart from the results."""
    print(printable(message), file=sys.stderr, flush=True)
