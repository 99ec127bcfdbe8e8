"""Splitting a log's episodes in time, into a part to train on and a part to test on.

An episode is the requests for one departure or one run of hotel nights. It starts at the departure
or the first night, and closes when it can take no more bookings. Times are in days since 1970.
"""

from typing import Literal

import numpy as np

from rmgym.core import InputError, Ints
from rmgym.tasks.log.episodes import EpisodeTable
from rmgym.tasks.log.history import ENOUGH, closed_before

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
