"""How likely each booking is to show, learned from closed episodes alone.

Requests are compared by how long before their first day they were made, and by class. A booking on
hand is compared with those of history that had not cancelled by the same number of days out. A rate
from few requests is pulled toward that of its lead time, and that toward the rate of all.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from rmgym.core import MAX_CLASSES, Array, Bools, Floats, Ints
from rmgym.jit import compiled, inlined
from rmgym.tasks.log.reading.history import ClosedEpisodes

_LEAD_EDGES = np.array([1.0, 4, 8, 15, 31, 61, 121, 241])
_BANDS = len(_LEAD_EDGES) + 1
# The wider rate counts as this many requests.
_PRIOR = 10
# The groups that rates are kept for: a new request, and a booking before and after its first day.
_NEW, _WAITING, _BEGUN = range(3)


class Outlook(NamedTuple):
    #: The probability that each env's waiting request shows.
    show_rate: Floats
    #: Of the units that the bookings on hand will take.
    mean: Annotated[Floats, "resources"]
    variance: Annotated[Floats, "resources"]


class OnHand(NamedTuple):
    """Each env's requests, of which the first `step` have been answered and some are held."""

    requests: Array
    step: Ints
    is_held: Bools


class FateTable(NamedTuple):
    """Whether each of some requests shows, and the lead from which its units are free again."""

    shows: Bools
    freed: Floats


@compiled
def look_ahead(
    env_indices: Ints,
    on_hand: OnHand,
    closed: ClosedEpisodes,
    fates: FateTable,
    routes: Floats,
    first_leads: Floats,
    by_class: bool,
    outlook: Outlook,
) -> None:
    """`fates` are those of `closed`. `first_leads` has the lead at which each route begins."""
    (buffer, step, is_held) = on_hand
    (show_rate, mean, variance) = outlook
    (past, lengths, _, _, _) = closed
    (past_shows, past_freed) = fates
    counts = np.empty((2, 3, _BANDS, MAX_CLASSES))  # those who showed, and all
    for env_index in env_indices:
        waiting = buffer[env_index, step[env_index]]
        counts[:] = 0.0
        for index, request in enumerate(past[env_index, : lengths[env_index]]):
            group, band, kind = _cell(request, waiting.lead, first_leads, by_class)
            counts[0, _NEW, band, kind] += past_shows[env_index, index]
            counts[1, _NEW, band, kind] += 1
            if past_freed[env_index, index] < waiting.lead <= request.lead:
                counts[0, group, band, kind] += past_shows[env_index, index]
                counts[1, group, band, kind] += 1
        rates = _rates(counts)
        _, band, kind = _cell(waiting, waiting.lead, first_leads, by_class)
        show_rate[env_index] = rates[_NEW, band, kind]
        mean[env_index] = 0.0
        variance[env_index] = 0.0
        for position, booking in enumerate(buffer[env_index, : step[env_index]]):
            if is_held[env_index, position]:
                rate = rates[_cell(booking, waiting.lead, first_leads, by_class)]
                for resource in range(routes.shape[1]):
                    units = routes[booking.route, resource] * booking.units
                    mean[env_index, resource] += units * rate
                    variance[env_index, resource] += units * units * rate * (1 - rate)


@inlined
def _cell(request: Any, now: float, first_leads: Floats, by_class: bool) -> tuple[int, int, int]:
    first_lead = first_leads[request.route]
    band = 0
    for edge in _LEAD_EDGES:
        band += request.lead - first_lead >= edge
    return _BEGUN if now <= first_lead - 1 else _WAITING, band, request.kind * by_class


@compiled
def _rates(counts: Floats) -> Floats:
    """With no history all are taken to show."""
    rates = np.empty(counts.shape[1:])
    for group in range(len(rates)):
        showed = counts[0, group]
        asked = counts[1, group]
        overall = (showed.sum() + _PRIOR) / (asked.sum() + _PRIOR)
        for band in range(_BANDS):
            usual = (showed[band].sum() + _PRIOR * overall) / (asked[band].sum() + _PRIOR)
            for kind in range(MAX_CLASSES):
                rates[group, band, kind] = (showed[band, kind] + _PRIOR * usual) / (
                    asked[band, kind] + _PRIOR
                )
    return rates
