"""A log's `cancellations` setting: which bookings did not show, and when that became known.

A customer "shows" by turning up, and a "no-show" stays away without cancelling. Overbooking is
accepting more bookings than fit, in the expectation that some will not show. A unit is one room or
seat.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from rmgym.core import Amount, Bools, Floats, InputError, Params, error_context
from rmgym.system import folded, listed
from rmgym.tables.filters import Values, is_among
from rmgym.tables.grid import MISSING
from rmgym.tasks.log.reading.columns import Columns


class Fates(NamedTuple):
    """What became of each booking. The arrays have an entry for each row of the table."""

    shows: Bools
    #: The first day on which its units can be sold again; infinity if they are held to the end.
    freed: Floats
    #: The rows that cannot be used, by reason.
    faults: dict[str, Bools]


class Cancellations(Params):
    """The columns and statuses that record cancellations, and the costs of overbooking."""

    #: The column that says whether a booking was cancelled.
    status: str
    #: The column that dates a cancellation. Without one, all hold their units to the end.
    date: str | None = None
    #: The statuses of each kind. `showed` may be left out if only one other status remains.
    cancelled: Values | None = None
    no_show: Values | None = None
    showed: Values | None = None
    #: The share of the fare that is refunded to a customer who does not come.
    refund: Annotated[Amount, Field(le=1)] = 1
    #: The cost of turning a booked customer away, as a multiple of the fare. The fare is still
    #: earned, so below 1 it would pay to accept everyone.
    denial_cost: Annotated[Amount, Field(ge=1, le=10**6)] = 2

    @property
    def column_names(self) -> list[str]:
        return [self.status] if self.date is None else [self.status, self.date]

    def fates(self, columns: Columns, booked: Floats) -> Fates:
        """Read what became of each booking. `booked` has the days on which they were made."""
        with error_context("cancellations"):
            cancelled, no_show, shows = self._kinds(columns)
            freed = np.full(len(booked), np.inf)
            if self.date is not None:
                dated = Columns(columns.table.take(cancelled), {"date": [self.date]})
                # The units can be sold again from the day after the cancellation.
                freed[cancelled] = np.floor(dated.days("date")) + 1
                if dated.first_unreadable and np.isnan(freed[cancelled]).all():
                    raise InputError(dated.first_unreadable)
        columns.read |= dict.fromkeys(self.column_names)
        faults = {
            "with an unknown status": ~(cancelled | no_show | shows),
            "cancelled with no real date": np.isnan(freed),
            "cancelled before they were booked": freed <= booked,
        }
        return Fates(shows, freed, faults)

    def _kinds(self, columns: Columns) -> tuple[Bools, Bools, Bools]:
        """Return which rows were cancelled, which were no-shows, and which showed."""
        table = columns.table
        status = self.status
        if self.cancelled is None and self.no_show is None:
            raise InputError(f"cancelled is missing; choose from {listed(table.distinct(status))}")
        cancelled, no_show, shows = (
            is_among(table, status, each or [])
            for each in (self.cancelled, self.no_show, self.showed)
        )
        # `1 *` makes the sum count the lists; adding booleans alone would only "or" them.
        if len(twice := np.flatnonzero(1 * cancelled + no_show + shows > 1)):
            raise InputError(f"the status {table.text(status)[twice[0]]!r} is in two of the lists")
        if self.showed is not None:
            return cancelled, no_show, shows
        others = table.take(~(cancelled | no_show)).distinct(status)
        known = {folded(each): each for each in others if each.lower() not in MISSING}
        if len(known) > 1:
            raise InputError(
                f"column {status!r} also has the statuses {listed(list(known.values()))}; list each"
                " under cancelled, no_show or showed. With showed, any others are left out"
            )
        return cancelled, no_show, is_among(table, status, [*(known.values() or others)])
