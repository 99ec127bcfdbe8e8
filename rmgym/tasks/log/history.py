"""Choosing the earlier episodes of a log that a forecast, or training, may use.

An episode is the booking requests for one departure or one run of hotel nights. It closes when it
can take no more bookings. A request's `lead` is the days from the request until then.

A forecast uses an episode only once it has closed, since an open episode still lacks the late
bookings that the forecast must predict. Of the closed episodes, the few nearest in season and
weekday are taken as samples of demand.

For the same reason, a log is split in time into a part to train on and a later one to test on.
"""

from typing import Annotated, Literal, NamedTuple

import numpy as np

from rmgym.core import Array, Floats, InputError, Ints
from rmgym.jit import as_tuple, compiled, inlined, no_refcount
from rmgym.tasks.common import allocate
from rmgym.tasks.log.episodes import REQUEST, EpisodeTable

#: The most closed episodes that a forecast uses.
SAMPLES = 5
#: With fewer closed episodes than this, reports call the history thin.
ENOUGH = 3

# Distances are in days. A year is 52 weeks, so that the same weekday comes round. The other two are
# the penalties for each year of age, and for another weekday or time of day.
_YEAR, _A_YEAR_BACK, _OTHER_WEEKDAY = 364, 3, 60
# An episode this much further than the nearest is of another season.
_SEASON = 28


class ClosedEpisodes(NamedTuple):
    """For each env, the requests of the closed episodes that its forecast uses."""

    requests: Annotated[Array, REQUEST, "requests"]
    #: How many requests there are.
    lengths: Ints
    #: How many episodes they come from.
    samples: Ints
    #: How far the nearest of them is from the same time of year.
    distances: Floats
    #: Goes up whenever they change.
    versions: Ints


class History:
    """Keeps each env's `closed` episodes up to date, as time passes in the episode it plays."""

    def __init__(self, table: EpisodeTable, size: int) -> None:
        # Compiled code cannot take the whole table, which also holds text.
        self._episodes = table.requests, table.offsets, table.starts, table.closes, table.place_of
        self._offsets = table.offsets
        self._next = np.zeros(size, int)
        self._nearest = np.zeros((size, SAMPLES), int)
        longest = np.diff(table.offsets).max()
        self.closed = allocate(ClosedEpisodes, size, requests=SAMPLES * longest)

    def forget(self, env_indices: Ints) -> None:
        """Clear the history of envs that are starting new episodes."""
        closed = self.closed
        self._next[env_indices] = 0
        self._nearest[env_indices] = -1
        closed.requests.view(np.uint8)[env_indices] = 0  # much faster than a field at a time
        for array in closed[1:]:  # all but `requests`
            array[env_indices] = 0

    def rows(self, env_index: int) -> Ints:
        """Return the index in the episode table of each request in an env's history."""
        offsets = self._offsets
        used = self._nearest[env_index, : self.closed.samples[env_index]]
        # The empty `used[:0]` lets concatenate work when no episode is used.
        return np.concatenate([used[:0], *(np.arange(*offsets[k : k + 2]) for k in used)])

    def catch_up(self, env_indices: Ints, playing: Ints, requests: Array) -> None:
        """Add the episodes that have closed by the time of each env's present request."""
        closed = as_tuple(self.closed)
        _catch_up(env_indices, playing, requests, self._episodes, self._next, self._nearest, closed)


def closed_before(table: EpisodeTable, episode: int) -> Ints:
    """Return how many episodes of the same place had closed when each request was made."""
    closes = table.closes[table.place_of == table.place_of[episode]]
    days_left = table.requests["lead"][table.offsets[episode] : table.offsets[episode + 1]]
    return np.asarray(np.searchsorted(closes - table.closes[episode], -days_left, "right"))


@inlined
def _distance(start: float, earlier: float) -> float:
    """Return how unlike two episodes' starts are, in days.

        distance = days apart within the year + 3 * years apart + penalty

    The penalty is 60 if the weekdays differ or the times of day are over 3 hours (1/8 day) apart.
    """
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
    env_indices: Ints,
    playing: Ints,
    waiting: Array,
    episodes: tuple[Array, Ints, Floats, Floats, Ints],
    following: Ints,
    nearest: Ints,
    closed: ClosedEpisodes,
) -> None:
    """Update each env's nearest closed episodes, and copy their requests if they have changed.

    `following` has the next episode that each env has not yet seen close. `nearest` has its chosen
    episodes, the nearest first, padded with -1.
    """
    requests, offsets, starts, closes, place_of = no_refcount(episodes)
    shown, lengths, samples, distances, versions = no_refcount(closed)
    nearest = no_refcount(nearest)
    for env_index in env_indices:
        if not waiting[env_index].units:  # its episode is over
            continue
        episode = playing[env_index]
        kept = nearest[env_index]
        has_changed = False
        start = starts[episode]
        # Take in each episode that closed no later than the present request was made.
        while waiting[env_index].lead <= closes[episode] - closes[following[env_index]]:
            other = following[env_index]
            following[env_index] += 1
            if place_of[other] != place_of[episode]:
                continue
            # Insert it into `kept`, which is sorted by distance. A rank of SAMPLES means too far.
            rank = SAMPLES
            distance = _distance(start, starts[other])
            while rank and (
                kept[rank - 1] < 0 or _distance(start, starts[kept[rank - 1]]) > distance
            ):
                rank -= 1
            if rank < SAMPLES:
                kept[rank + 1 :] = kept[rank:-1].copy()
                kept[rank] = other
                has_changed |= distance <= _distance(start, starts[kept[0]]) + _SEASON
        if not has_changed:
            continue
        # Copy out the requests of the kept episodes that are of the same season as the nearest.
        versions[env_index] = versions[env_index] + 1
        distances[env_index] = _distance(start, starts[kept[0]])
        lengths[env_index] = samples[env_index] = 0
        for other in kept:
            if other < 0 or _distance(start, starts[other]) > distances[env_index] + _SEASON:
                break
            for request in requests[offsets[other] : offsets[other + 1]]:
                shown[env_index, lengths[env_index]] = request
                shown[env_index, lengths[env_index]].sample = samples[env_index]
                lengths[env_index] += 1
            samples[env_index] += 1


Part = Literal["all", "train", "test"]
NO_TRAINING = "no episode comes before those to test on, so there is none to train on"


class Splits:
    """The episodes of each part. No training episode is open when the first test one starts."""

    def __init__(self, table: EpisodeTable, first: float, last: float, train_share: float) -> None:
        """Split at the day `first`, or if that is -inf after `train_share` of the episodes."""
        self._table = table
        every = np.flatnonzero((table.starts >= first) & (table.closes <= last + 1))
        if not len(every):
            span = self._span(np.arange(len(table.starts)))
            raise InputError(
                f"no whole episode lies from first to last; the log has those of {span}"
            )
        if first == -np.inf:
            first = np.floor(table.starts[every[int(len(every) * train_share)]])
        train = np.flatnonzero(table.closes <= first)
        test = every[table.starts[every] >= first]
        self._parts = {"all": every, "train": train, "test": test}
        self.can_train = len(train) > 0

    def episodes(self, part: Part) -> Ints:
        """Return the indices of a part's episodes."""
        if not len(self._parts[part]):
            raise InputError(NO_TRAINING)
        return self._parts[part]

    def notes(self, part: Part) -> list[str]:
        """Return what a report should say of a part: its size, its dates and any thin history."""
        chosen = self.episodes(part)
        # For each request, how many closed episodes a forecast could have drawn on.
        known = np.concatenate([closed_before(self._table, episode) for episode in chosen])
        noun = "episode" if len(chosen) == 1 else "episodes"
        episodes = f"the {noun} of {self._span(chosen)}"
        notes = [f"{len(known):,} requests, in {episodes}{self._meaning(part)}"]
        if thin := int((known < ENOUGH).sum()):
            notes.append(
                f"History is thin: {thin:,} requests ({thin / len(known):.0%}) came before {ENOUGH}"
                f" episodes had closed. For the {(known == 0).sum():,} before any had, the"
                " forecasting baselines sell whatever fits"
            )
        return notes

    def _span(self, episodes: Ints) -> str:
        """Return the names of the first and last of these episodes, as a range."""
        return " to ".join(dict.fromkeys(map(self._table.name, episodes[[0, -1]])))

    def _meaning(self, part: Part) -> str:
        """Return the end of the first note, which says how a part relates to training."""
        if part == "train":
            return ", resampled, as agents train on them"
        table = self._table
        train = self._parts["train"]
        if part == "all" or not len(train):
            return ""
        booked = table.booking_times()[np.isin(table.episode_of_each_request(), self._parts[part])]
        early_share = (booked < table.closes[train].max()).mean()
        return (
            f". Agents train on the {len(train):,} episodes before;"
            f" {early_share:.0%} of these requests were made"
            " before the last of those closed, so a trained agent has that much foresight"
        )
