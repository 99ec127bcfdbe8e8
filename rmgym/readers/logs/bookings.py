"""The bookings that a log is read into."""

from dataclasses import dataclass, replace

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints, limits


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
        rows = np.arange(len(nights)).repeat(nights.astype(np.int64))
        return rows, self.starts[rows] + np.arange(len(rows)) - (nights.cumsum() - nights)[rows]
