"""The settings that say how to read a booking log."""

from typing import Annotated, Any, Literal

from pydantic import Field

from rmgym.core import Amount, Bools, InputError, Params, Row, by_depth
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
    refund: Annotated[Amount, Field(le=1)] = 1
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
