"""Warnings that the columns which were read from a log may mean something else.

A `Reading` says which column holds each fact of a booking, such as its price. It also says whether
the rows are stays (nights at a hotel) or departures (seats on a flight or train).
"""

import re
from collections.abc import Iterator

import numpy as np

from rmgym.system import setting
from rmgym.tables import Table
from rmgym.tables.grid import label_key
from rmgym.tasks.log.reading import candidates
from rmgym.tasks.log.reading.guessing import Reading


def warnings_of(reading: Reading, table: Table) -> Iterator[str]:
    """Yield a warning for each sign that the reading is wrong."""
    for fact in ("place", "legs"):
        for name in reading.names.get(fact, []):
            yield from _spaces(name, table.distinct(name))
    if not reading.are_stays:
        yield from _stays_read_as_departures(reading)
    elif reading.counts_people and "units" not in reading.chosen:
        yield (
            f"Each person in column {reading.names['units'][0]!r} takes a unit of capacity. If they"
            f" share a room, add {setting('columns.units', '')}"
        )


def _spaces(column: str, labels: list[str]) -> Iterator[str]:
    """Warn of the first two labels, such as AB 12 and AB12, that differ only by spaces."""
    first_met: dict[str, str] = {}
    # A cell may list several legs of a journey, separated by | ; , or +.
    for label in (part.strip() for text in labels for part in re.split("[|;,+]", text)):
        other = first_met.setdefault("".join(label.casefold().split()), label)
        if label_key(other) != label_key(label):
            yield (
                f"{other!r} and {label!r} in column {column!r} differ only by spaces, and each has"
                " a capacity of its own; if they are one, spell them alike"
            )
            return


def _stays_read_as_departures(reading: Reading) -> Iterator[str]:
    """Warn if rows that were read as departures look like hotel stays."""
    names = reading.names
    is_by_arrival = "departure" not in names and "arrival" not in reading.chosen
    has_nights = bool(candidates.nights(reading.unused)) and not reading.is_of_transport
    remedy = "set columns.arrival, and columns.nights or columns.departure"
    are_swapped = False
    if "arrival" in names and "departure" in names:
        # Hardly any journey arrives two days after it leaves.
        days_on = reading.days(names["arrival"]) - reading.days(names["departure"])
        if are_swapped := bool(np.mean(days_on >= 2) > 0.25):
            pairs = ("arrival", "departure"), ("departure", "arrival")
            flags = [setting(f"columns.{fact}", ",".join(names[other])) for fact, other in pairs]
            remedy = f"add {' '.join(flags)}"
    if reading.is_of_lodging or has_nights or is_by_arrival or are_swapped:
        yield (
            "The rows were read as departures, each of which takes one day's capacity, but they"
            f" look like stays. If so, {remedy}"
        )
