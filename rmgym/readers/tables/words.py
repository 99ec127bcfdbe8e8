"""Comparing headings and labels, whatever their case, spacing and punctuation."""

import re
from collections.abc import Container, Iterable

from rmgym.system import folded


def key(name: str) -> str:
    """Return a name in a form for comparing, without case, spaces, underscores or hyphens."""
    return re.sub(r"[\s_-]+", "", folded(name))


def label_key(label: str) -> str:
    """Return a cell's text in a form for comparing, without case, extra spaces or a final dot."""
    return " ".join(folded(label).split()).removesuffix(".")


def words_of(name: str) -> list[str]:
    """Split a heading into words in lower case: "ArrivalDate_2" gives arrival, date and 2."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"\d+(?:st|nd|rd|th)\b|\d+|[^\W\d_]+", folded(spaced))


def has_word(name: str, words: str) -> bool:
    """Return whether a heading has one of these words, which are separated by spaces.

    A word that ends in * stands for all that begin with it, so "arr*" finds "ARRDATE".
    """
    pattern = "|".join(words.replace("*", ".*").split())
    return any(re.fullmatch(pattern, word) for word in words_of(name))


def with_word(names: Iterable[str], words: str) -> list[str]:
    """Return the headings that have one of these words, which are as for `has_word`."""
    return [name for name in names if has_word(name, words)]


def excluding(names: Iterable[str], others: Container[object]) -> list[str]:
    """Return the headings or labels that are not among the `others`, in their order."""
    return [name for name in names if name not in others]
