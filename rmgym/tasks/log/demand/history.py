"""What earlier episodes say of the demand to come, using only what was known at the time.

An episode is used once it has closed. One that is still open lacks its late bookings, which are
the very ones that a forecast is for. Of the closed ones, those nearest in the year are taken.
"""

from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints
from rmgym.jit import compiled, inlined
from rmgym.tasks.log.demand.episodes import REQUEST, EpisodeTable

SAMPLES = 5
#: With fewer closed episodes than this, reports call the history thin.
ENOUGH = 3

# Distances are in days. A year is 52 weeks, so that the same weekday comes round.
_YEAR, _A_YEAR_BACK, _OTHER_WEEKDAY = 364, 3, 60
# An episode this much further than the nearest is of another season.
_REACH = 28


class ClosedEpisodes(NamedTuple):
    """For each slot, the requests of the closed episodes that its forecast rests on."""

    requests: Array  # [slot, request]
    lengths: Ints
    samples: Ints
    #: How far the nearest of them is from the same time of year.
    distances: Floats
    #: Goes up whenever they change.
    versions: Ints


class History:
    def __init__(self, episode_table: EpisodeTable, size: int) -> None:
        self._episode_table = episode_table
        self._next = np.zeros(size, np.int64)
        self._nearest = np.zeros((size, SAMPLES), np.int64)
        requests = np.zeros((size, SAMPLES * np.diff(episode_table.offsets).max()), REQUEST)
        lengths, samples, versions = (np.zeros(size, np.int64) for _ in range(3))
        self.closed = ClosedEpisodes(requests, lengths, samples, np.zeros(size), versions)

    def forget(self, slots: Ints) -> None:
        closed = self.closed
        self._next[slots], self._nearest[slots] = 0, -1
        closed.requests.view(np.uint8)[slots] = 0  # much faster than a field at a time
        closed.lengths[slots] = closed.samples[slots] = closed.distances[slots] = 0
        closed.versions[slots] = 0

    def rows(self, slot: int) -> Ints:
        """Return where in the table each of a slot's closed requests is."""
        offsets, used = (
            self._episode_table.offsets,
            self._nearest[slot, : self.closed.samples[slot]],
        )
        return np.concatenate([used[:0], *(np.arange(*offsets[k : k + 2]) for k in used)])

    def catch_up(self, slots: Ints, playing: Ints, requests: Array) -> None:
        """Take in the episodes that have closed by the time of each slot's request."""
        episode_table = self._episode_table
        episodes = (
            episode_table.offsets,
            episode_table.starts,
            episode_table.closes,
            episode_table.place_of,
        )
        state: tuple[Array, ...] = *episodes, self._next, self._nearest, *self.closed
        _catch_up(slots, playing, requests, episode_table.requests, *state)


def closed_before(episode_table: EpisodeTable, episode: int) -> Ints:
    """Return how many episodes of the same place had closed when each request was made."""
    closes = episode_table.closes[episode_table.place_of == episode_table.place_of[episode]]
    leads = episode_table.requests["lead"][
        episode_table.offsets[episode] : episode_table.offsets[episode + 1]
    ]
    return np.asarray(np.searchsorted(closes - episode_table.closes[episode], -leads, "right"))


@inlined
def _distance(start: float, earlier: float) -> float:
    days = int(np.floor(start) - np.floor(earlier))
    in_year = min(days % _YEAR, -days % _YEAR)
    hours_apart = abs(start % 1 - earlier % 1)
    return (
        in_year
        + _A_YEAR_BACK * days / _YEAR
        + _OTHER_WEEKDAY * (days % 7 != 0 or hours_apart > 1 / 8)
    )


@compiled
def _catch_up(
    slots: Ints,
    playing: Ints,
    waiting: Array,
    requests: Array,
    offsets: Ints,
    starts: Floats,
    closes: Floats,
    place_of: Ints,
    following: Ints,
    nearest: Ints,
    shown: Array,
    lengths: Ints,
    samples: Ints,
    distances: Floats,
    versions: Ints,
) -> None:
    for slot in slots:
        episode, kept, has_changed = playing[slot], nearest[slot], False
        start = starts[episode]
        while waiting[slot].lead <= closes[episode] - closes[following[slot]]:
            other = following[slot]
            following[slot] += 1
            if place_of[other] != place_of[episode]:
                continue
            place, distance = SAMPLES, _distance(start, starts[other])
            while place and (
                kept[place - 1] < 0 or _distance(start, starts[kept[place - 1]]) > distance
            ):
                place -= 1
            if place < SAMPLES:
                kept[place + 1 :] = kept[place:-1].copy()
                kept[place] = other
                has_changed |= distance <= _distance(start, starts[kept[0]]) + _REACH
        if not has_changed:
            continue
        versions[slot], distances[slot] = versions[slot] + 1, _distance(start, starts[kept[0]])
        lengths[slot] = samples[slot] = 0
        for other in kept:
            if other < 0 or _distance(start, starts[other]) > distances[slot] + _REACH:
                break
            for request in requests[offsets[other] : offsets[other + 1]]:
                shown[slot, lengths[slot]] = request
                shown[slot, lengths[slot]].sample = samples[slot]
                lengths[slot] += 1
            samples[slot] += 1
