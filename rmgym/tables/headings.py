"""Each column's heading, split into words, with the kind of content that its cells hold.

Readers use these to work out which column is which, when the user has not said.

For example, a column named "ArrivalDate" with cells such as 2024-12-31 has the words ("arrival",
"date") and holds "dates".
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np

from rmgym.core import Floats
from rmgym.tables import dates, numbers
from rmgym.tables.table import Table

Content = Literal["dates", "times", "numbers", "text", "nothing"]

# One word of a heading. Characters that match nothing, such as spaces and underscores, only
# separate words. The alternatives are tried in this order:
#     \d+(?:st|nd|rd|th)\b   an ordinal, such as "1st"
#     \d+                    any other run of digits
#     [A-Z]+(?![a-z])        capitals, less one that begins a word: "PNR" in "PNRCode"
#     [A-Z]?[^\W\dA-Z_]+     an optional capital, then any letters except the capitals A to Z
#     [#%]                   a sign that stands for a word: "number" or "percent"
_WORD = re.compile(r"\d+(?:st|nd|rd|th)\b|\d+|[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|[#%]")
# In characters. A longer word is not searched for known words, which bounds the recursion.
_LONGEST_GLUED = 40


class Heading(NamedTuple):
    """A column's name, the words in that name, and a sample of its cells."""

    name: str
    words: tuple[str, ...]
    #: What most of the sample's cells are.
    holds: Content
    #: Cells from all along the column, without the missing ones.
    sample: list[str]

    def has(self, *wanted: Collection[str]) -> bool:
        """Return whether the heading has at least one word from each of these sets.

        `has({"last", "final"}, {"night"})` means ("last" or "final") and "night".
        """
        return all(any(word in choices for word in self.words) for choices in wanted)

    @property
    def numbers(self) -> Floats:
        """The numbers in the sample. An ambiguous decimal mark is taken to be a point."""
        # Shape [cell, 2]: each cell read with a decimal point, and with a decimal comma. NaN marks
        # an impossible reading. The reshape keeps two columns when the sample is empty.
        readings = np.array([numbers.read_number(text) for text in self.sample]).reshape(-1, 2)
        values = np.where(np.isnan(readings[:, 0]), readings[:, 1], readings[:, 0])
        return np.asarray(values[~np.isnan(values)])

    def holds_counts(self, least: float, most: float) -> bool:
        """Return whether at least three quarters of the sample are whole numbers in this range."""
        # A column that is not numeric gets a single NaN, which fails every test below.
        values = self.numbers if self.holds == "numbers" else np.array([np.nan])
        return bool(((values % 1 == 0) & (values >= least) & (values <= most)).mean() >= 0.75)

    def __str__(self) -> str:
        return f"{self.name!r} ({self.sample[0][:30]!r})" if self.sample else repr(self.name)


def headings_of(table: Table, spellings: Mapping[str, str] | None = None) -> list[Heading]:
    """Return a Heading for each named column. `spellings` maps known words to standard forms."""
    headings = []
    for position, name in enumerate(table.names or []):
        if name:
            sample = table.sample(position)
            headings.append(
                Heading(name, words_of(name, spellings or {}), _content(sample), sample)
            )
    return headings


def words_of(name: str, spellings: Mapping[str, str]) -> tuple[str, ...]:
    """Split a name into standard words, at separators and capitals.

    Known words are also joined, as in "check in", and split apart, as in "ARRDATE".
    """
    # NFKC turns variants, such as full-width letters, into the plain characters.
    parts = [part.casefold() for part in _WORD.findall(unicodedata.normalize("NFKC", name))]
    words: list[str] = []
    while parts:
        word = parts.pop(0)
        # Join two neighbours that together make a known word: "check" and "in" give "checkin".
        if parts and word + parts[0] in spellings:
            word += parts.pop(0)
        words += _split_glued(word, spellings) or [word]
    return tuple(spellings.get(word, word) for word in words)


def _split_glued(text: str, known: Collection[str]) -> list[str] | None:
    """Split a text into known words that were written together, or return None."""
    if text in known:
        return [text]
    if len(text) > _LONGEST_GLUED:
        return None
    # Try the longest first word first. It needs at least 3 letters, and must leave at least 2.
    for length in range(len(text) - 2, 2, -1):
        if text[:length] in known and (rest := _split_glued(text[length:], known)):
            return [text[:length], *rest]
    return None


def _content(sample: list[str]) -> Content:
    """Return what most of the cells hold.

    20241231 counts as a date. Excel's serial number for a date counts as a number, since only the
    heading could show it to be a date.
    """
    if not sample:
        return "nothing"
    # The first test that more than half of the cells pass wins, so dates come before numbers. An
    # impossible date such as 2024-02-30 or 0000-00-00 still counts as a date, but a lone 0 does
    # not.
    tests: dict[Content, Callable[[str], bool]] = {
        "dates": lambda text: dates.is_date(text) or (dates.is_impossible(text) and text != "0"),
        "numbers": numbers.is_number,
        "times": lambda text: not np.isnan(dates.read_time(text)),
    }
    for content, test in tests.items():
        if 2 * sum(map(test, sample)) > len(sample):
            return content
    return "text"
