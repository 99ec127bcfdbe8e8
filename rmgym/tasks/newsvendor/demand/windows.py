"""Episodes cut from one long series, with a training split to train on and a late one to test."""

import copy
from typing import Literal

import numpy as np

from rmgym.core import Floats, InputError, Ints, Keys, uniform_rows
from rmgym.tasks.newsvendor.demand.source import Source

Part = Literal["train", "test"]


class Windows(Source):
    """Training windows start at any row. Test windows do not overlap, and end with the series."""

    def __init__(
        self,
        script: Floats,
        span: tuple[float, float],
        first_row: int,
        horizon: int | None,
        longest_default: int,
        train_share: float,
        part: Part | None,
    ) -> None:
        self.part = part
        self._first_row = first_row
        usable = len(script) - first_row
        for_testing = int(usable * (1 - train_share) + 1e-9)
        self.horizon = horizon or max(min(for_testing, longest_default), 1)
        self.experts = script.shape[1] - 1
        self.span = span
        self._script = script
        windows = for_testing // self.horizon
        if windows < 1:
            raise InputError(
                f"has {max(for_testing, 0):,} rows to test on, too few for a horizon of"
                f" {self.horizon:,}; shorten the horizon, or lower train_share"
            )
        boundary = len(script) - windows * self.horizon
        can_train = boundary - first_row >= self.horizon
        if part == "train" and not can_train:
            raise InputError(
                f"has {boundary - first_row:,} rows to train on, too few for a horizon of"
                f" {self.horizon:,}; shorten the horizon, or raise train_share"
            )
        self._training = np.arange(first_row, boundary - self.horizon + 1)
        if part == "test" or not can_train:
            self._starts = np.arange(boundary, len(script), self.horizon)
            self.episode_names = [f"from row {start}" for start in self._starts]
            kept = "are kept for training" if can_train else "are only history"
            earlier = f"; the {boundary:,} before them {kept}" if boundary > 0 else ""
            self.notes = (
                f"The episodes are the last {len(script) - boundary:,} rows of the series, in"
                f" windows of {self.horizon:,}{earlier}. Intervals take the windows as independent",
            )
        else:
            self._starts = self._training
            self.notes = (
                f"The episodes are overlapping windows of the first {boundary:,} rows, on which"
                " agents train, so the intervals are too narrow",
            )
        self.rows = int(self._starts[0]), int(self._starts[-1]) + self.horizon

    def share_before(self, row: float) -> float:
        """Return the `train_share` with which the test split starts no earlier than this row."""
        return (row - self._first_row) / (len(self._script) - self._first_row)

    @property
    def for_fitting(self) -> Source | None:
        """It holds no row of the test split."""
        if not len(starts := self._training):
            return None
        early = copy.copy(self)
        early._starts = starts
        early.episode_names = None
        early.rows = int(starts[0]), int(starts[-1]) + self.horizon
        early._script = self._script[: early.rows[1]].copy()
        return early

    def fill(self, buffer: Floats, env_indices: Ints, keys: Keys, episodes: Ints) -> None:
        if self.episode_names is None:
            chosen = (uniform_rows(keys, 1)[:, 0] * len(self._starts)).astype(np.int64)
        else:
            chosen = episodes[env_indices] % len(self._starts)
        buffer[env_indices] = self._script[self._starts[chosen, None] + np.arange(self.horizon)]
