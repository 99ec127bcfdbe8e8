"""The settings that say how to read a booking log, and the bookings that it is read into."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from rmgym.core import (
    Amount,
    Array,
    Bools,
    Floats,
    InputError,
    Ints,
    Params,
    Row,
    Share,
    by_depth,
    limits,
)
from rmgym.readers.tables import Condition, Table, TableOptions, Values, is_among, label_key
from rmgym.system import listed


class Cancellations(Params):
    """The columns and statuses that record cancellations, and the costs of overbooking.

    A customer "shows" by turning up, and a "no-show" stays away without cancelling.
    """

    #: The column that says whether a booking was cancelled.
    status: str
    #: The column that dates a cancellation. Without one, all hold their units to the end.
    date: str | None = None
    #: The statuses of each kind. `showed` may be left out if only one other status remains.
    cancelled: Values | None = None
    no_show: Values | None = None
    showed: Values | None = None
    #: The share of the fare that is refunded to a customer who does not come.
    refund: Share = 1
    #: The cost of turning a booked customer away, as a multiple of the fare. The fare is still
    #: earned, so below 1 it would pay to accept everyone.
    denial_cost: Annotated[Amount, Field(ge=1, le=10**6)] = 2

    def fates(self, table: Table) -> tuple[Bools, Bools, Bools]:
        """Return which rows were cancelled, which were no-shows, and which showed."""
        status = self.status
        if self.cancelled is None and self.no_show is None:
            raise InputError(f"cancelled is missing; choose from {listed(table.distinct(status))}")
        cancelled, no_show, shows = (
            is_among(table, status, each or [])
            for each in (self.cancelled, self.no_show, self.showed)
        )
        # `1 *` makes the sum count the lists; adding booleans alone would only "or" them.
        if (is_twice := 1 * cancelled + no_show + shows > 1).any():
            raise InputError(
                f"the status {table.text(status)[is_twice][0]!r} is in two of the lists"
            )
        if self.showed is not None:
            return cancelled, no_show, shows
        is_other = ~(cancelled | no_show)
        is_named = is_other & ~table.is_missing(status)
        if len(set(map(label_key, others := table.take(is_named).distinct(status)))) > 1:
            raise InputError(
                f"column {status!r} also has the statuses {listed(others)}; list each under"
                " cancelled, no_show or showed. With showed, any others are left out"
            )
        return cancelled, no_show, is_named if others else is_other


class LogOptions(TableOptions):
    """Which columns hold each fact, and which rows count."""

    columns: dict[str, Annotated[Any, by_depth(str, Row[str])]] = {}
    keep: dict[str, Condition] = {}
    cancellations: Cancellations | None = None
    #: With "file", rows are taken to be in order of booking, and no column need say when.
    order: Literal["file"] | None = None


@dataclass(frozen=True)
class Bookings:
    """A log's bookings, as arrays in the file's order. Times are in days since 1970."""

    lines: Ints
    #: None where the file's order is the order of booking.
    booked: Floats | None
    #: The departure, or the first night.
    starts: Floats
    #: None for departures.
    nights: Floats | None
    units: Floats
    #: The price of all its units together; for a stay, per night.
    price: Floats
    places: Array | None
    legs: Array | None
    classes: Array | None
    #: If cancellations are replayed: whether it shows, and the first day on which its units can be
    #: sold again, which is infinity if they are held to the end.
    shows: Bools | None = None
    freed: Floats | None = None

    @property
    def lengths(self) -> Floats:
        """Each stay's nights, or 1 for each departure."""
        return np.ones(len(self.starts)) if self.nights is None else self.nights

    def take(self, rows: Array) -> "Bookings":
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if v is not None})

    def each_night(self) -> tuple[Ints, Floats]:
        """Return the row and the date of every night of every stay, or of every departure."""
        nights = self.lengths
        limits.require_at_most(nights.sum(), limits.TABLE_CELLS, "nights booked")
        rows = np.arange(len(nights)).repeat(nights.astype(int))
        return rows, self.starts[rows] + np.arange(len(rows)) - (nights.cumsum() - nights)[rows]
