"""Cutting a log's bookings into episodes.

An episode is one departure, one day of a network of flights, or a week of arrivals at a hotel.

A resource is something with its own capacity: one night, one departure, or one leg (a single hop of
a journey). A request's route says which resources it needs. A unit is one room or seat, and a place
is a hotel or a flight. A class is a group of bookings, such as a fare class or a price band.
"""

import re
from typing import NamedTuple

import numpy as np

from rmgym.core import (
    MAX_CLASSES,
    Array,
    Bools,
    Floats,
    InputError,
    Ints,
    fare_bands,
    limits,
    record_type,
)
from rmgym.readers import Bookings, label_key

#: One request. `lead` is the days until its episode closes, and `kind` is its class. In the history
#: that a forecast uses, `sample` says which of the earlier episodes it is from.
REQUEST = record_type(
    [(field, np.float64) for field in ("lead", "fare", "units")]
    + [(field, np.int32) for field in ("route", "kind", "sample")]
)

A_MONDAY = 4  # 5 January 1970

# If the log has no booking times, the request with this many before it is given the time of noon.
_REQUESTS_BY_NOON = 100
_MAX_IN_AN_EPISODE = 100_000


class EpisodeTable(NamedTuple):
    """All of a log's episodes in order of time, each with its requests in order of booking."""

    requests: Array
    #: Episode e has the requests from offsets[e] to offsets[e + 1].
    offsets: Ints
    #: When each episode starts, and the midnight after which it takes no booking.
    starts: Floats
    closes: Floats
    #: Each episode's flight or hotel, as an index into `places`.
    place_of: Ints
    places: list[str]
    #: [route, resource]: what one unit of a request takes.
    routes: Floats
    #: The names of the resources, if they are legs.
    legs: list[str]
    class_label: str
    classes: list[str]
    #: Each request's line in the file.
    lines: Ints
    are_stays: bool
    #: If cancellations are replayed: whether each request shows, and the lead from which its
    #: units are free again, which is negative if they never are.
    shows: Bools | None = None
    freed: Floats | None = None

    @property
    def resources(self) -> int:
        """How many resources an episode has."""
        return len(self.routes.T)

    def episode_of_each_request(self) -> Ints:
        return np.arange(len(self.starts)).repeat(np.diff(self.offsets))

    def booking_times(self) -> Floats:
        """Return when each request was made, in days since 1970."""
        return np.asarray(self.closes[self.episode_of_each_request()] - self.requests["lead"])

    def name(self, episode: int) -> str:
        """Return an episode's date and any time, after its place if the log has several."""
        minute = np.datetime64(round(self.starts[episode] * 1440), "m")
        when = str(minute).removesuffix("T00:00").replace("T", " ")
        return f"{self.places[self.place_of[episode]]} {when}" if len(self.places) > 1 else when


class _Cut(NamedTuple):
    """Requests before they are sorted into episodes."""

    rows: Ints
    starts: Floats
    fares: Floats
    route: Ints
    routes: Floats
    legs: list[str]


def cut_into_episodes(bookings: Bookings, days: int, anchor: int, whole: bool) -> EpisodeTable:
    """Group bookings into episodes.

    Stays go by their arrival into runs of `days` days, one of which starts on the day `anchor`.
    Unless `whole`, a stay is split instead, and is a request in each run that it touches.
    """
    if bookings.nights is not None:
        cut = _cut_stays(bookings, bookings.nights.astype(int), days, anchor, whole)
    else:
        cut = _cut_departures(bookings)
        days = 1
    # The flights of a network share its episodes.
    place, places = np.zeros_like(bookings.starts, int), [""]
    if bookings.places is not None and not cut.legs:
        place, places = _coded(bookings.places)
    place = place[cut.rows]
    booked = np.zeros(len(place)) if bookings.booked is None else bookings.booked[cut.rows]
    order = np.lexsort((booked, place, cut.starts))  # stable, so ties keep the file's order
    rows = cut.rows[order]
    starts = cut.starts[order]
    place = place[order]
    # An episode begins wherever the start or the place changes.
    firsts = np.flatnonzero(np.r_[True, (np.diff(starts) != 0) | (np.diff(place) != 0)])
    offsets = np.r_[firsts, len(order)]
    closes = np.floor(starts) + days
    limits.require_at_most(np.diff(offsets).max(), _MAX_IN_AN_EPISODE, "requests in an episode")

    booked = booked[order]
    if bookings.booked is None:
        # Make up times from the count of earlier requests, which does not reveal how many follow.
        earlier = np.arange(len(order)) - firsts.repeat(np.diff(offsets))
        booked = np.floor(starts) + earlier / (earlier + _REQUESTS_BY_NOON)

    requests = np.zeros(len(order), REQUEST)
    requests["lead"] = closes - booked
    requests["fare"] = cut.fares[order]
    requests["units"] = bookings.units[rows]
    requests["route"] = cut.route[order]
    class_label, kinds, classes = _classes(bookings)
    requests["kind"] = kinds[rows]
    episodes = starts[firsts], closes[firsts], place[firsts], places
    origin = bookings.lines[rows], bookings.nights is not None
    table = EpisodeTable(
        requests, offsets, *episodes, cut.routes, cut.legs, class_label, classes, *origin
    )
    if bookings.shows is None or bookings.freed is None:
        return table
    return table._replace(
        shows=bookings.shows[rows], freed=(closes - bookings.freed[rows]).clip(-1)
    )


def _cut_stays(bookings: Bookings, nights: Ints, days: int, anchor: int, whole: bool) -> _Cut:
    """Make a request of each stay, or of each of its parts, whose route is its nights."""
    arrives = bookings.starts.astype(int) - anchor
    # The nights that an episode has as resources.
    width = max(days, (arrives % days + nights).max() * whole)
    # How many requests each stay makes. `rows` repeats the stay's row once for each of them.
    spans = 1 + (arrives % days + nights - 1) // width
    rows = np.repeat(np.arange(len(spans)), spans)
    # The first day of each request's episode, counted from `anchor`.
    opens = (arrives[rows] // days + np.arange(len(rows)) - (spans.cumsum() - spans)[rows]) * days
    # The request takes the nights from `first` up to, but excluding, `stop` of its episode.
    first = (arrives[rows] - opens).clip(0)
    stop = ((arrives + nights)[rows] - opens).clip(max=width)
    # Pack each (first, stop) into one integer to find the distinct routes, and then unpack them.
    codes, route = np.unique(first * (width + 1) + stop, return_inverse=True)
    night = np.arange(width)
    routes = (night >= codes[:, None] // (width + 1)) & (night < codes[:, None] % (width + 1))
    fares = bookings.price[rows] * (stop - first)
    return _Cut(rows, 1.0 * (opens + anchor), fares, route, 1.0 * routes, [])


def _cut_departures(bookings: Bookings) -> _Cut:
    """Make a request of each booking, whose route is its legs, or else the one departure."""
    rows = np.arange(len(bookings.starts))
    if bookings.legs is None:
        return _Cut(rows, bookings.starts, bookings.price, 0 * rows, np.ones((1, 1)), [])
    route, written = _coded(bookings.legs)
    listed = [[leg.strip() for leg in re.split("[|;,+]", text) if leg.strip()] for text in written]
    if not all(listed):
        raise InputError(f"legs {written[listed.index([])]!r} names no leg")
    numbers, legs = _coded(np.concatenate(listed))
    limits.require_at_most(len(legs), limits.RESOURCES, "legs")
    limits.require_at_most(len(listed), limits.PRODUCTS, "different lists of legs")
    routes = np.zeros((len(listed), len(legs)))
    np.add.at(routes, (np.arange(len(listed)).repeat(list(map(len, listed))), numbers), 1)
    return _Cut(rows, np.floor(bookings.starts), bookings.price, route, routes, legs)


def _coded(labels: Array) -> tuple[Ints, list[str]]:
    """Return an index for each label, and the distinct labels. Case and spacing are ignored."""
    keys = {label: label_key(label).replace(" ", "") for label in sorted(set(labels), reverse=True)}
    spelt = {key: str(label) for label, key in keys.items()}
    number = {key: place for place, key in enumerate(sorted(spelt))}
    return np.array([number[keys[label]] for label in labels]), [spelt[key] for key in number]


def _classes(bookings: Bookings) -> tuple[str, Ints, list[str]]:
    """Return the classes that reports split regret by: the user's, or else bands of price.

    The result is a heading for the classes, each booking's class, and the classes' names.
    """
    if bookings.classes is None:
        names, bands = fare_bands(bookings.price / bookings.units)
        return "fare" if bookings.nights is None else "rate", bands, names
    kinds, names = _coded(bookings.classes)
    names = [name or "(none)" for name in names]
    if len(names) <= MAX_CLASSES:
        return "class", kinds, names
    # Too many classes: keep the commonest, and merge the rest into a last one.
    common = np.sort(np.argsort(-np.bincount(kinds), kind="stable")[: MAX_CLASSES - 1])
    renumbered = np.full(len(names), len(common))
    renumbered[common] = np.arange(len(common))
    return "class", renumbered[kinds], [*(names[kind] for kind in common), "(others)"]
